export { printable, safeLine, withoutCaps } from '../../admin/text/safe-line.js';
