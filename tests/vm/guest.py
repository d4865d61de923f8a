"""What an operator does in the guest: its files, its links, the package and the service."""
import json
import re
import shlex
from pathlib import Path

from machine import CABLES, Machine, wait_until

ROOT = Path(__file__).resolve().parents[2]
CONFIG = "/etc/freshet/freshet.json"
STOCK_CONFIG = (ROOT / "conf/freshet.json").read_text()
STOCK_START = re.search("(?m)^ExecStart=.*", (ROOT / "systemd/freshet.service").read_text())[0]
CARDS = [card for cable in CABLES for card in (cable.near, cable.far)]

# An emulated processor stalls, and an emulated e1000 holds frames for a second after it opens.
UNHURRIED = "--max-lag 30s --timing relaxed --linger 3s"


def source(name, rate=100, **keys):
    return {"name": name, "arrivals": {"model": "cbr", "rate": rate}, **keys}


def from_manual(name, page="freshetd.8"):
    """The example in that page whose first line is a comment that ends with this file's name."""
    manual = (ROOT / "man" / page).read_text().replace("\\-", "-")
    return re.search(rf"(?ms)^\.EX\n(# [^\n]*{re.escape(name)}\n.*?)^\.EE", manual)[1]


class Guest(Machine):
    def prepare(self):
        self.await_boot()
        self.run("mount -t 9p -o trans=virtio,ro share /mnt")
        self.run("\n".join(f"ip link set $(grep -l {card.mac} /sys/class/net/*/address |"
                           f" cut -d/ -f5) name {card.name}" for card in CARDS))
        self.run("\n".join(f"ip link set {card.name} up" for card in CARDS))
        for cable in CABLES:
            assert f"driver: {cable.driver}\n" in self.run(f"ethtool -i {cable.near.name}").out
            self.await_carrier(cable.near, cable.far)
        # One drop-in for all cases, because an emulated systemd takes seconds to read a new one.
        self.write("/run/systemd/system/freshet.service.d/00-flags.conf",
                   "[Service]\nEnvironmentFile=-/run/flags\nExecStart=\n"
                   f"{STOCK_START} $FLAGS\n")
        self.install()

    def restore(self):
        """Leaves the package as it was installed."""
        if not self.holds("test -x /usr/bin/freshet"):
            self.install()
        self.run(f"""systemctl stop freshet.socket freshet.service
                     systemctl reset-failed
                     rm -rf /var/lib/freshet/* /run/freshet /run/flags /run/cursor
                     printf %s {shlex.quote(STOCK_CONFIG)} >{CONFIG}
                     cd /etc/systemd/system
                     if compgen -G 'freshet.*.d' || compgen -G '*.wants/freshet.*'; then
                         rm -rf freshet.*.d *.wants/freshet.*
                         systemctl daemon-reload
                     fi
                     journalctl --cursor-file=/run/cursor -n1""")

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent}; printf %s {shlex.quote(text)} >{path}")

    def install(self):
        self.run("dpkg --install /mnt/freshet.deb")

    def configure(self, *sources, **keys):
        self.write(CONFIG, json.dumps({**keys, "sources": sources}, indent=1))

    def drop_in(self, name, text, unit="freshet.service"):
        self.write(f"/etc/systemd/system/{unit}.d/{name}", text)
        self.run("systemctl daemon-reload")

    def serve(self, *sources, flags="", **keys):
        """Starts the service on this config, with more flags than the unit gives."""
        self.configure(*sources, **keys)
        self.run(f"echo 'FLAGS={UNHURRIED} {flags}' >/run/flags; systemctl start freshet")

    def unit(self, key, unit="freshet.service"):
        return self.run(f"systemctl show -P {key} {unit}").out.strip()

    def journal(self):
        """The service's lines since the case began."""
        return self.run("""journalctl --sync; cursor=$(</run/cursor)
                           journalctl -o cat -u freshet --after-cursor="$cursor" """).out

    def ctl(self, words):
        return self.run(f"freshet ctl --json {words}").json

    def send(self, *sources):
        self.write("/tmp/sources.json", json.dumps({"sources": sources}))
        self.ctl("start /tmp/sources.json")

    def states(self):
        return {each["name"]: each["state"] for each in self.ctl("list")["sources"]}

    def await_more(self, count):
        goal = self.ctl("stats")["packets"] + count
        wait_until(lambda: self.ctl("stats")["packets"] >= goal)

    def link(self, card):
        return self.run(f"ip -json -stats -details link show {card.name}").json[0]

    def counted(self, card, direction, what="packets"):
        return self.link(card)["stats64"][direction][what]

    def await_carrier(self, *cards, is_up=True):
        wait_until(lambda: all(("LOWER_UP" in self.link(card)["flags"]) == is_up
                               for card in cards))
