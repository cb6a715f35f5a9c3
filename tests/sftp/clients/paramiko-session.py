"""Drives an SFTP server with paramiko: HOST PORT USER KEY KNOWN_HOSTS, in the directory that holds sample/."""
import io
import stat
import sys
from pathlib import Path

import paramiko

host, port, user, key, known_hosts = sys.argv[1:]


def refusal(call, *args):
    try:
        call(*args)
    except OSError as error:
        return error
    raise AssertionError(f"{call.__name__}{args} succeeded")


with paramiko.SSHClient() as ssh:
    ssh.load_host_keys(known_hosts)
    ssh.connect(host, int(port), user, key_filename=key, allow_agent=False, look_for_keys=False)
    sftp = ssh.open_sftp()
    sftp.mkdir("by-paramiko")
    sftp.chdir("by-paramiko")

    large = Path("sample/deep/large").read_bytes()
    sftp.put("sample/deep/large", "large")
    fetched = io.BytesIO()
    ssh.open_sftp().getfo("/by-paramiko/large", fetched)
    assert fetched.getvalue() == large
    with sftp.open("large") as file:
        assert list(file.readv([(2_000_000, 50_000), (5, 10)])) == [large[2_000_000:2_050_000], large[5:15]]

    with sftp.open("draft", "wx") as file:
        file.write("one two three")
    with sftp.open("draft", "r+") as file:
        file.seek(4)
        file.write("TWO")
        file.flush()
        file.truncate(8)
        assert file.stat().st_size == 8
    with sftp.open("draft", "a") as file:
        file.write("four")
    sftp.open("text", "w").close()
    refusal(sftp.open, "text", "wx")
    refusal(sftp.rename, "draft", "text")
    sftp.posix_rename("draft", "text")
    sftp.chmod("text", 0o600)
    sftp.utime("text", (1_000_000_000, 1_000_000_000))

    sftp.symlink("text", "link")
    assert sftp.readlink("link") == "text"
    assert stat.S_ISLNK(sftp.lstat("link").st_mode)
    assert sftp.stat("link").st_size == 12
    assert isinstance(refusal(sftp.stat, "draft"), FileNotFoundError)
    assert sorted(entry.filename for entry in sftp.listdir_iter()) == ["large", "link", "text"]
