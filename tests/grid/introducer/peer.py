"""Tahoe-LAFS's own introducer, introducer client and counter, driven over Foolscap."""
import json

from allmydata.client import _sequencer
from allmydata.crypto import ed25519
from allmydata.introducer.client import IntroducerClient
from allmydata.introducer.server import IntroducerService
from allmydata.node import config_from_string
from foolscap.api import Referenceable
from tub_peer import serve, start_tub
from twisted.python.filepath import FilePath


class Introducer(Referenceable):
    def __init__(self, pem, port):
        self.tub = start_tub(pem.encode(), port)
        self.service = IntroducerService()
        self.tub.registerReference(self.service, "secret")

    def remote_stop(self):
        return self.tub.stopService().addCallback(lambda _: None)


class Client(Referenceable):
    def __init__(self, pem, furl, directory):
        self.tub = start_tub(pem.encode())
        self.key, _ = ed25519.create_signing_keypair()
        self.heard = {}
        config = config_from_string(directory, "port", "")
        cache = FilePath(directory).child("cache.yaml")
        self.client = IntroducerClient(self.tub, furl, "python", "1", "1", lambda: _sequencer(config), cache)
        self.client.subscribe_to("storage", lambda key, ann: self.heard.update({key.decode(): ann}))
        self.client.startService()

    def remote_publish(self, text):
        self.client.publish("storage", json.loads(text), self.key)

    def remote_heard(self):
        return json.dumps(self.heard)

    def remote_stop(self):
        return self.tub.stopService().addCallback(lambda _: None)


class Controls(Referenceable):
    def remote_introducer(self, *args):
        return Introducer(*args)

    def remote_client(self, *args):
        return Client(*args)


serve(Controls())
