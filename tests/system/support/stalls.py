"""Things that keep a daemon waiting."""
import contextlib
import os
import socket
from pathlib import Path

# A wrapper under which names are looked up only at silent_name_server().
OWN_RESOLVER = ["unshare", "-m", "sh", "-c",
                'mount --bind resolv.conf /etc/resolv.conf && exec "$0" "$@"']


@contextlib.contextmanager
def silent_name_server(seconds):
    """Gives the socket, on which the questions arrive."""
    Path("resolv.conf").write_text(f"nameserver 127.0.0.1\noptions timeout:{seconds} attempts:1\n")
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 53))
        server.settimeout(30)
        yield server


@contextlib.contextmanager
def unread_pipe(name):
    """Gives the reading end."""
    os.mkfifo(name)
    with open(os.open(name, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        yield reader
