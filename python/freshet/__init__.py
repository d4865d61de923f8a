"""Controls freshetd, the daemon of the Freshet traffic generator.

    with freshet.Client() as daemon:
        daemon.start(sources=[{"name": "web", "duration": "10s",
                               "arrivals": {"model": "poisson", "rate": "5kpps"}}])
        daemon.wait(name="web")
        print(daemon.stats()["received"]["loss"])

freshet-control(7) describes the methods, and freshet-scenario(5) the sources.
"""
from .client import Client, Notification
from .errors import BadRequest, Disconnected, Error, RequestError, RequestFailed, Timeout

__all__ = ["BadRequest", "Client", "Disconnected", "Error", "Notification", "RequestError",
           "RequestFailed", "Timeout"]
