/** OpenSSH's figures, so that whatever works with its server fits. */
export const MAX_PACKET_BYTES = 256 << 10;
export const MAX_DATA_BYTES = MAX_PACKET_BYTES - 1024;
export const MAX_PATH_BYTES = 4095;
/** Files and directories that one session can have open. */
export const MAX_HANDLES = 1024;
