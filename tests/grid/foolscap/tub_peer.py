"""Python's Foolscap as a peer. Takes a PEM and a port, prints a FURL, and does as it is told there."""
import decimal
import gc
import sys
import weakref

from foolscap.api import Copyable, Referenceable, RemoteCopy, Tub
from twisted.internet import reactor


def start_tub(pem, port=None):
    tub = Tub(certData=pem)
    if port:
        tub.listenOn(f"tcp:{port}:interface=127.0.0.1")
        tub.setLocation(f"tcp:127.0.0.1:{port}")
    tub.startService()
    return tub


def serve(controls):
    print(start_tub(sys.argv[1].encode(), sys.argv[2]).registerReference(controls), flush=True)
    reactor.run()


class Point(Copyable, RemoteCopy):
    typeToCopy = copytype = "point"

    def __repr__(self):
        return f"Point({self.x})"


class Counter(Referenceable):
    count = 0

    def remote_add(self, amount):
        self.count += amount
        return self.count


def make(source):
    point, cycle = Point(), []
    point.x = 1
    cycle.append(cycle)
    return eval(source, {"point": point, "cycle": cycle, "Decimal": decimal.Decimal})


class Controls(Referenceable):
    counters = weakref.WeakSet()

    def remote_echo(self, value):
        return value

    def remote_describe(self, value):
        return ascii(value)

    def remote_make(self, source):
        return make(source)

    def remote_counter(self):
        counter = Counter()
        self.counters.add(counter)
        return counter

    def remote_live_counters(self):
        gc.collect()
        return len(self.counters)

    def remote_is_counter(self, value):
        return isinstance(value, Counter)

    def remote_call(self, target, method, source):
        """Describes the answer or the failure. `source` gives a list of arguments, or a dict of them."""
        arguments = make(source)
        args, keywords = ([], arguments) if isinstance(arguments, dict) else (arguments, {})
        return target.callRemote(method, *args, **keywords).addCallbacks(
            ascii, lambda failure: f"{failure.type.__name__}: {failure.value}"
        )

    def remote_dial(self, pem, furl, method, source):
        """As `call`, from a new tub."""
        tub = start_tub(pem.encode())
        done = tub.getReference(furl).addCallbacks(
            lambda target: self.remote_call(target, method, source),
            lambda failure: f"unreachable: {failure.value}",
        )
        return done.addCallback(lambda text: tub.stopService().addCallback(lambda _: text))


if __name__ == "__main__":
    serve(Controls())
