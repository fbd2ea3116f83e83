"""One short file a method. Each is imported only when a job names it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distrel.methods.base import Method

METHODS = {
    "auto": "auto:Auto",
    "ak-mcs": "ak_mcs:AkMcs",
    "ak-is": "ak_is:AkIs",
    "awk-tis": "awk_tis:AwkTis",
    "hpf": "hpf:Hpf",
    "cfak": "cfak:Cfak",
    "alk-mais-tcr": "alk_mais_tcr:AlkMaisTcr",
    "ak-ais": "ak_ais:AkAis",
    "mc": "mc:MonteCarlo",
    "form": "form:Form",
    "sorm": "sorm:Sorm",
    "is": "importance:ImportanceSampling",
    "subset": "subset:Subset",
    "rsm": "rsm:ResponseSurface",
}


def method_type(name: str) -> "type[Method]":
    module, attribute = METHODS[name].split(":")
    found: type[Method] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return found
