"""Loads a page in headless Chromium, and reads the tree that it built."""
import os
import subprocess
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from xml.etree.ElementTree import TreeBuilder

from programs import PATIENCE

_FLAGS = ("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
          "--disable-component-update --disable-sync --dump-dom").split()


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, dict(attrs))
        if tag == "meta":
            self.tree.end(tag)

    def handle_endtag(self, tag):
        self.tree.end(tag)

    def handle_data(self, data):
        self.tree.data(data)


def _text(element):
    return "".join(element.itertext())


class Page:
    def __init__(self, path):
        # Chromium refuses to start its sandbox as root, which all are in a user namespace.
        flags = _FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
            dom = subprocess.run(
                ["chromium", *flags, f"--user-data-dir={home}", Path(path).resolve().as_uri()],
                env={**os.environ, "HOME": home}, capture_output=True, check=True,
                timeout=PATIENCE).stdout
        parser = _Parser()
        parser.feed(dom.decode())
        self.root = parser.tree.close()
        self.text = _text(self.root.find("body"))

    @property
    def verdict(self):
        return next((p.text for p in self.root.iter("p") if "verdict" in p.get("class")), None)

    @property
    def facts(self):
        """A dict for each list of labelled figures."""
        return [{_text(label): _text(value) for label, value in facts}
                for facts in self.root.iter("dl")]

    @property
    def plots(self):
        """For each plot's title, the names of the series that are drawn."""
        return {figure.findtext("figcaption"): [item[0].tail.strip() for item in figure.iter("li")]
                for figure in self.root.iter("figure") if figure.find("svg/g/path") is not None}

    def table(self, caption):
        table, = (each for each in self.root.iter("table") if each.findtext("caption") == caption)
        headings, *rows = ([_text(cell) for cell in row] for row in table.iter("tr"))
        return [dict(zip(headings, row, strict=True)) for row in rows]
