"""Runs Tahoe-LAFS's command many times in one process, since each start costs over a second.

Reads a line of JSON, {args, cwd, input}, and answers with one, {code, stdout, stderr}.
With {ownServer: NODEDIR}, it makes a node that has not run yet use its own storage.
"""

import contextlib
import io
import json
import os
import sys
import traceback
import webbrowser

from allmydata.scripts import runner
from foolscap.api import Tub
from twisted.internet import defer, task

webbrowser.open = print


def own_server(directory, location):
    def private(name):
        return os.path.join(directory, "private", name)

    tub_id = Tub(certFile=private("node.pem")).getTubID()
    furl = f"pb://{tub_id}@{location}/{'a' * 32}"
    with open(private("storage.furl"), "w") as file:
        file.write(furl)
    announcement = {"anonymous-storage-FURL": furl, "permutation-seed-base32": tub_id}
    with open(private("servers.yaml"), "w") as file:
        json.dump({"storage": {"own": {"ann": announcement}}}, file)
    return {}


async def run(reactor, args, cwd, input):
    os.chdir(cwd)
    stdin, stdout, stderr = (
        io.TextIOWrapper(io.BytesIO(content), "utf-8", write_through=True)
        for content in (input.encode(), b"", b"")
    )
    sys.stdin = stdin
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        try:
            config = runner.parse_or_exit(runner.Options(), ["tahoe", *args], stdout, stderr)
            await runner.dispatch(config, reactor, stdin, stdout, stderr)
        except SystemExit as end:
            code = end.code or 0
        except Exception:
            traceback.print_exc()
            code = 1
    return {
        "code": code,
        "stdout": stdout.buffer.getvalue().decode(errors="replace"),
        "stderr": stderr.buffer.getvalue().decode(errors="replace"),
    }


async def serve(reactor):
    await task.deferLater(reactor, 0)
    for line in sys.__stdin__:
        request = json.loads(line)
        if "ownServer" in request:
            answer = own_server(request["ownServer"], request["location"])
        else:
            answer = await run(reactor, **request)
        print(json.dumps(answer), flush=True)


task.react(lambda reactor: defer.ensureDeferred(serve(reactor)))
