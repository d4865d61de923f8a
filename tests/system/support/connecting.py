"""Sources of connections, devices that keep state, and real servers."""
import contextlib
import subprocess
from pathlib import Path

from programs import source, wait_until


def clients(count, rate=2000, name="web", packet=(), expect=None, **connection):
    return source(name, rate, packets=count, packet=dict(packet), connection=connection,
                  **{"expect": expect} if expect else {})


def connections(report, index=None):
    """The run's, or one source's. Each attempt must be accounted for."""
    found = (report if index is None else report["sources"][index])["connections"]
    assert found["attempted"] == found["completed"] + found["failed"] + found["open"]
    assert found["failed"] == sum(found["failures"].values())
    return found


def make_strict_nat(router, rule=""):
    """Its counter has the packets that fit no connection."""
    router.rule(f"policy drop; {rule}; ct state invalid counter drop; "
                "ct state established,related accept; iifname dut0 ct state new accept")
    router.rule("masquerade fully-random", hook="postrouting", kind="nat")
    router.device.sysctl("net.netfilter.nf_conntrack_tcp_loose", 0)


@contextlib.contextmanager
def running(namespace, *command, pid_file):
    Path(pid_file).unlink(missing_ok=True)
    with namespace.entered():
        server = subprocess.Popen(command)
    try:
        wait_until(Path(pid_file).exists)
        yield server
    finally:
        server.terminate()  # so that HAProxy ends its worker too
        server.wait()


def nginx(namespace, server, wrapper=()):
    Path("nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{ worker_connections 4096; }}
        http {{
            log_format brief '$request_method $request_uri $status $request_length $connection';
            access_log access.log brief;
            client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .;
            uwsgi_temp_path .; scgi_temp_path .;
            server {{ root .; {server} }}
        }}""")
    return running(namespace, *wrapper, "/usr/sbin/nginx", "-p", Path.cwd(), "-c", "nginx.conf",
                   "-e", "error.log", pid_file="nginx.pid")
