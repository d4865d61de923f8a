"""Servers for requests: real ones, whose logs judge a report, and small ones that misbehave."""
import contextlib
import socket
import socketserver
import subprocess
import threading
from pathlib import Path

from programs import UNHURRIED, freshet, wait_until

HTTP, HTTPS, H2C, HTTPS_WITHOUT_H2, BRIEF_H2, PROXY, DNS = 8080, 8443, 8081, 8444, 8082, 8090, 5300
TWO_STREAMS = 8083

NGINX = """
user root; daemon off; master_process off; pid nginx.pid; events { worker_connections 12000; }
http {
    log_format brief escape=none '$status|$request_method|$request_uri|$server_protocol|'
        '$connection|$request_length|$bytes_sent|$http_host|$http_x_test|$request_body|'
        '$ssl_server_name';
    access_log LOG;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
    uwsgi_temp_path .; scgi_temp_path .;
    keepalive_requests 1000000000; client_max_body_size 2m; client_body_buffer_size 2m;
    ssl_certificate cert.pem; ssl_certificate_key key.pem; root .;
    limit_req_zone $server_port zone=slow:1m rate=50r/s;
    server {
        listen 127.0.0.1:8080 backlog=12000; listen [::1]:8080; listen 8443 ssl http2;
        listen 127.0.0.1:8081 http2; listen 127.0.0.1:8444 ssl;
        location / { return 200 hello; }
        location /files/ { alias ./; }
        location /busy { return 503; }
        location /moved { return 301 /; }
        location /hangup { return 444; }
        location /slow { limit_req zone=slow burst=1000; empty_gif; }
        location /upload { proxy_pass http://unix:upload.sock; }
    }
    server { listen unix:upload.sock; access_log off; return 200; }
    server { listen 127.0.0.1:8083 http2; http2_max_concurrent_streams 2; return 200; }
    server { listen 127.0.0.1:8082 http2; keepalive_requests 7; return 200 hello; }
}
"""
NGINX_FIELDS = "status method path version connection asked answered host test body sni".split()

HAPROXY = """
global
    log stdout format raw local0
    nbthread 1
    maxconn 200
defaults
    mode http
    log global
    timeout client 30s
    timeout server 30s
    timeout connect 30s
listen front
    bind 127.0.0.1:8090 ssl crt both.pem alpn h2,http/1.1
    log-format "%ST %HV"
    http-request deny deny_status 429 if { path_end 0 }
    server back 127.0.0.1:8080
"""

UNBOUND = """
server:
    interface: 127.0.0.1@5300
    username: ""
    chroot: ""
    directory: "."
    pidfile: ""
    logfile: ""
    use-syslog: no
    module-config: "iterator"
    log-replies: LOG
    local-zone: "." refuse
    local-zone: "other.test." refuse
    local-zone: "lab.test." static
    local-zone: "drop.test." deny
    local-data: "www.lab.test. A 198.18.0.1"
    local-data: "www.lab.test. AAAA 2001:2::1"
""" + "".join(f"    local-data: 'big.lab.test. TXT \"{c * 250}\"'\n" for c in "abcd")


def is_listening(port):
    return f":{port:04X} 00000000:0000 0A" in Path("/proc/thread-self/net/tcp").read_text()


@contextlib.contextmanager
def serving(command, folder, port, log):
    with open(folder / log, "ab") as output, subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output) as server:
        try:
            wait_until(lambda: is_listening(port) or server.poll() is not None)
            assert server.poll() is None, (folder / log).read_text()
            yield
        finally:
            server.kill()


def make_certificate(folder, name="cert.pem"):
    """For localhost, 127.0.0.1 and a fleet's leader."""
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:prime256v1", "-nodes", "-subj", "/CN=localhost", "-addext",
                    "subjectAltName=DNS:localhost,IP:127.0.0.1,IP:10.8.0.1", "-keyout", "key.pem",
                    "-out", name], cwd=folder, check=True, capture_output=True)


class Log:
    """The lines that a server has added since this was made."""

    def __init__(self, path, parse):
        self.path, self.parse, self.start = path, parse, path.stat().st_size

    def lines(self):
        text = self.path.read_bytes()[self.start:].decode("latin-1")
        return [each for line in text.split("\n")[:-1] if (each := self.parse(line))]

    def exactly(self, count):
        wait_until(lambda: len(self.lines()) >= count)
        assert len(self.lines()) == count
        return self.lines()


def nginx(folder, logs=True, wrapper=()):
    make_certificate(folder)
    (folder / "upload.sock").unlink(missing_ok=True)
    (folder / "nginx.conf").write_text(NGINX.replace("LOG", "access.log brief" if logs else "off"))
    return serving([*wrapper, "nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], folder,
                   BRIEF_H2, "nginx.log")


def nginx_log(folder):
    return Log(folder / "access.log", lambda line: dict(zip(NGINX_FIELDS, line.split("|"))))


def haproxy(folder):
    """In front of nginx, whose folder that is."""
    (folder / "both.pem").write_text("".join((folder / name).read_text()
                                             for name in ("cert.pem", "key.pem")))
    (folder / "haproxy.cfg").write_text(HAPROXY)
    return serving(["haproxy", "-db", "-f", "haproxy.cfg"], folder, PROXY, "haproxy.log")


def unbound(folder, logs=True, wrapper=()):
    (folder / "unbound.conf").write_text(UNBOUND.replace("LOG", "yes" if logs else "no"))
    return serving([*wrapper, "unbound", "-d", "-c", "unbound.conf"], folder, DNS, "unbound.log")


def unbound_log(folder):
    """The name, the type and the code of each reply."""
    def parse(line):
        words = line.partition(" 127.0.0.1 ")[2].split()
        return words and (words[0], words[1], words[3])
    return Log(folder / "unbound.log", parse)


@contextlib.contextmanager
def _threaded(server):
    server.daemon_threads = True
    server.handle_error = lambda *_: None
    thread = threading.Thread(target=server.serve_forever, args=(0.005,))
    thread.start()
    try:
        yield server.server_address[1]
    finally:
        server.shutdown()
        server.server_close()


class _Listener(socketserver.ThreadingTCPServer):
    request_queue_size = 256


def scripted_tcp(script, port=0):
    """`script(connection)` plays each connection. It gives the port."""
    def handle(connection, *_):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        script(connection)
    return _threaded(_Listener(("127.0.0.1", port), handle))


def scripted_http(answer):
    """`answer(connection)` follows each request's headers, and returns true to hang up."""
    def script(connection):
        for line in connection.makefile("rb"):
            if line == b"\r\n" and answer(connection):
                return
    return scripted_tcp(script)


def scripted_udp(replies):
    """`replies(query)` lists the datagrams to send back."""
    def handle(request, client, _):
        for reply in replies(request[0]):
            request[1].sendto(reply, client)
    return _threaded(socketserver.UDPServer(("127.0.0.1", 0), handle))


def ask(*arguments, status=0, **options):
    """`freshet run`, whose requests must all have ended. Its `requests` are their totals."""
    process = freshet("run --json", UNHURRIED, *arguments, status=status, **options)
    requests = process.requests = process.report["requests"]
    assert requests["sent"] == requests["completed"] + requests["failed"]
    assert requests["answered"] == sum(requests["status"].values())
    assert requests["failed"] == sum(requests["failures"].values())
    return process
