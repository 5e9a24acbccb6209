"""Measures `segment_heart` and the peers on real hearts, and rewrites the tables in docs/hearts.md."""

from ..page import asked_for, publish
from . import tables

TABLES = {
    "peers": tables.peers_table,
    "painters": tables.painters_table,
    "scanners": tables.scanners_table,
    "corrections": tables.corrections_table,
    "order": tables.order_table,
    "speed": tables.speed_table,
}

if __name__ == "__main__":
    for name in asked_for(TABLES, __doc__):
        publish("hearts.md", name, TABLES[name]())
