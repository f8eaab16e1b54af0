"""Takes a tunnel up and down with PyPI's vici, and prints what does not vary."""

import socket
import sys

import vici

link = socket.socket(socket.AF_UNIX)
link.settimeout(20)
link.connect(sys.argv[1])
session = vici.Session(link)

print(session.version()["version"])
session.load_shared({"type": "IKE", "data": "wd-secret"})
session.load_conn(
    {
        "gw": {
            "version": 2,
            "remote_addrs": ["192.0.2.2"],
            "local": {"auth": "psk", "id": "wd-local"},
            "remote": {"auth": "psk", "id": "wd-peer"},
            "children": {"net": {"local_ts": ["10.1.0.0/16"], "remote_ts": ["10.2.0.0/16"]}},
        }
    }
)
print(session.get_conns(), list(session.list_conns()))
print([line["group"] for line in session.initiate({"child": "net"})])
for sa in list(session.list_sas()):
    for child in sa["gw"]["child-sas"].values():
        print(list(sa["gw"]), list(child), child["state"], child["remote-ts"])
print(len(list(session.terminate({"ike": "gw"}))), list(session.list_sas()))
try:
    session.unload_conn({"name": "none"})
except vici.exception.CommandException as error:
    print(error)
