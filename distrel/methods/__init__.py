"""One short file a method. Each is imported only when a job names it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distrel.methods.base import Method

METHODS = {
    "auto": "auto.method:Auto",
    "ak-mcs": "published.pool:AkMcs",
    "ak-is": "published.ak_is:AkIs",
    "awk-tis": "published.awk_tis:AwkTis",
    "hpf": "published.hpf:Hpf",
    "cfak": "published.cfak:Cfak",
    "alk-mais-tcr": "published.alk_mais_tcr:AlkMaisTcr",
    "ak-ais": "published.ak_ais:AkAis",
    "mc": "direct.mc:MonteCarlo",
    "form": "direct.form:Form",
    "sorm": "direct.sorm:Sorm",
    "is": "direct.importance:ImportanceSampling",
    "subset": "direct.subset:Subset",
    "rsm": "direct.rsm:ResponseSurface",
}


def method_type(name: str) -> "type[Method]":
    module, attribute = METHODS[name].split(":")
    found: type[Method] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
