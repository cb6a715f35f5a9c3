"""Drives every route of the server at a NURL with Tahoe-LAFS's own client library, which checks each reply's schema."""

import sys
from os import urandom

from allmydata.storage import http_client as http
from hyperlink import DecodedURL
from twisted.internet.task import react

LEASE = (b"r" * 32, b"c" * 32)
SECRET = b"u" * 20


async def refused(status, call):
    try:
        await call
    except http.ClientException as error:
        assert error.code == status, (error.code, status)
    else:
        raise AssertionError(f"expected status {status}")


def gaps(progress):
    return [(start, stop) for start, stop, _ in progress.required.ranges()]


async def immutable(client):
    shares, general = http.StorageClientImmutables(client), http.StorageClientGeneral(client)
    index, size = urandom(16), 2_500_000
    data = urandom(size)

    def write(start, stop, number=1, secret=SECRET):
        return shares.write_share_chunk(index, number, secret, start, data[start:stop])

    await refused(404, general.add_or_renew_lease(index, *LEASE))
    created = await shares.create(index, {1, 2}, size, SECRET, *LEASE)
    assert (created.already_have, created.allocated) == (set(), {1, 2})
    assert gaps(await write(100, 200)) == [(0, 100), (200, size)]
    # The rest goes over new connections.
    await client.shutdown()
    assert gaps(await write(150, size)) == [(0, 100)]
    await refused(409, shares.write_share_chunk(index, 1, SECRET, 100, bytes(100)))
    await refused(401, write(0, 100, secret=b"other"))
    await refused(404, write(0, 100, number=3))
    assert await shares.list_shares(index) == set()
    await refused(404, shares.read_share_chunk(index, 1, 0, 10))
    done = await write(0, 100)
    assert done.finished and gaps(done) == []

    await refused(401, shares.abort_upload(index, 2, b"other"))
    await shares.abort_upload(index, 2, SECRET)
    await refused(404, write(0, 100, number=2))
    await refused(405, shares.abort_upload(index, 1, SECRET))
    created = await shares.create(index, {1, 2}, size, b"other", *LEASE)
    assert (created.already_have, created.allocated) == ({1}, {2})

    assert await shares.list_shares(index) == {1}
    for offset, length in [(0, size), (7, 1), (size - 5, 100), (size, 1), (2**40, 2**40)]:
        assert await shares.read_share_chunk(index, 1, offset, length) == data[offset : offset + length]
    await general.add_or_renew_lease(index, b"R" * 32, b"C" * 32)
    await shares.advise_corrupt_share(index, 1, "immutable, says Python")
    await refused(404, shares.advise_corrupt_share(index, 9, "absent"))


async def mutable(client):
    slots, index = http.StorageClientMutables(client), urandom(16)

    async def change(specimen, writes, length=None, enabler=b"w" * 32):
        vectors = http.TestWriteVectors(
            [http.TestVector(0, 3, specimen)], [http.WriteVector(*write) for write in writes], length
        )
        result = await slots.read_test_write_chunks(index, enabler, *LEASE, {4: vectors}, [http.ReadVector(1, 99)])
        return result.success, result.reads

    assert await change(b"", [(0, b"one"), (5, b"x")]) == (True, {})
    assert await change(b"", [(0, b"two")]) == (False, {4: [b"ne\0\0x"]})
    await refused(401, change(b"one", [(0, b"two")], enabler=b"W" * 32))
    assert await change(b"one", [(0, b"two")], 4) == (True, {4: [b"ne\0\0x"]})
    assert await slots.list_shares(index) == {4}
    assert await slots.read_share_chunk(index, 4, 0, 99) == b"two\0"
    assert await slots.read_share_chunk(index, 4, 4, 99) == b""
    await refused(404, slots.read_share_chunk(index, 5, 0, 1))
    await slots.advise_corrupt_share(index, 4, "mutable, says Python")
    assert (await change(b"two", [], 0))[0]
    assert await slots.list_shares(index) == set()


async def main(reactor, text):
    def connect(nurl):
        return http.StorageClientFactory({"tcp": "tcp"}, None).create_storage_client(nurl, reactor)

    nurl = DecodedURL.from_text(text)
    client = await connect(nurl)
    version = await http.StorageClientGeneral(client).get_version()
    assert version[b"http://allmydata.org/tahoe/protocols/storage/v1"][b"available-space"] > 0
    await immutable(client)
    await mutable(client)
    await refused(401, http.StorageClientGeneral(await connect(nurl.replace(path=("wrong",)))).get_version())
    print("all routes agree")


react(main, sys.argv[1:])
