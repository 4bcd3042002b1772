"""The public data sets that can be read: who made them, on what terms, and the papers' presets."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from semipfl.core.errors import SettingsError
from semipfl.datasets import (
    demo,
    edf,
    hapt,
    hhar,
    mobiact,
    pamap2,
    uci_har,
    wesad,
    wifi,
    wisdm1,
    wisdm2019,
)
from semipfl.io.files import Entry
from semipfl.preprocessing.options import ReadOptions
from semipfl.preprocessing.streams import Reading, Session

_UCI = "https://archive.ics.uci.edu"
_UCI_TERMS = "CC BY 4.0 at the UCI repository"
_EARLY_TERMS = f"{_UCI_TERMS}; the README of some copies forbids commercial use"


@dataclass(frozen=True)
class Preset:
    about: str
    classes: str = ""  # separated by spaces
    channels: str = ""


@dataclass(frozen=True)
class PublicSet:
    key: str
    about: str
    credit: str
    terms: str
    page: str
    read: Callable[[list[Entry], Reading], Iterable[Session]]
    file: re.Pattern[str] | None = None  # a lower-case file name that gives the set away
    confirm: Callable[[Entry], bool] | None = None
    companions: str = ""  # the files beside a single one that belong to it
    inner: str = ""  # the archive within the publisher's archive
    download: str = ""
    presets: Mapping[str, Preset] = field(default_factory=dict)


def _at_uci(number: int, name: str) -> dict[str, Any]:
    return {
        "page": f"{_UCI}/dataset/{number}/{name}",
        "download": f"{_UCI}/static/public/{number}/{name}.zip",
    }


_SETS = (
    PublicSet(
        "demo",
        "10 people, 7 shoulder exercises, a smartwatch; comes with the demo extra",
        "Burns et al., 2018",
        "BSD, as part of seglearn",
        "https://github.com/dmbee/seglearn",
        demo.read,
    ),
    PublicSet(
        "hapt",
        "30 people, 6 activities and 6 transitions, a phone at the waist",
        "Reyes-Ortiz, Oneto, Samà, Parra and Anguita, 2016",
        _EARLY_TERMS,
        **_at_uci(341, "smartphone+based+recognition+of+human+activities+and+postural+transitions"),
        read=hapt.read,
        file=hapt.FILE,
        companions=r"^labels\.txt$",
        presets={"hapt-6": Preset("UCI HAR's activities, as in SemiPFL", " ".join(hapt.BASIC))},
    ),
    PublicSet(
        "uci-har",
        "HAPT's 6 activities, filtered and cut into windows",
        "Anguita, Ghio, Oneto, Parra and Reyes-Ortiz, 2013",
        _EARLY_TERMS,
        **_at_uci(240, "human+activity+recognition+using+smartphones"),
        read=uci_har.read,
        file=uci_har.FILE,
        inner="uci har dataset.zip",
    ),
    PublicSet(
        "wisdm2019",
        "51 people, 18 activities, a phone and a watch",
        "Weiss, Yoneda and Hayajneh, WISDM Lab, 2019",
        _UCI_TERMS,
        **_at_uci(507, "wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset"),
        read=wisdm2019.read,
        file=wisdm2019.FILE,
        inner="wisdm-dataset.zip",
        presets={
            "wisdm-5": Preset("SemiPFL's activities", "walking jogging stairs standing sitting"),
            "wisdm-watch": Preset("all activities from the watch", channels="watch_*"),
        },
    ),
    PublicSet(
        "wisdm1",
        "WISDM 1.1 (Actitracker): 36 people, 6 activities, a phone in a pocket",
        "Kwapisz, Weiss and Moore, WISDM Lab, 2010",
        "cite the paper, and keep its readme with any copy",
        "https://www.cis.fordham.edu/wisdm/dataset.php",
        wisdm1.read,
        wisdm1.FILE,
        download="https://www.cis.fordham.edu/wisdm/includes/datasets/latest/WISDM_ar_latest.tar.gz",
    ),
    PublicSet(
        "hhar",
        "9 people, 6 activities, several phones and watches",
        "Stisen et al., 2015",
        _UCI_TERMS,
        **_at_uci(344, "heterogeneity+activity+recognition"),
        read=hhar.read,
        file=hhar.FILE,
        inner="activity recognition exp.zip",
    ),
    PublicSet(
        "pamap2",
        "9 people, 12 activities, inertial units at hand, chest and ankle",
        "Reiss and Stricker, 2012",
        _UCI_TERMS,
        **_at_uci(231, "pamap2+physical+activity+monitoring"),
        read=pamap2.read,
        file=pamap2.FILE,
        inner="pamap2_dataset.zip",
        presets={
            "pamap2-39": Preset(
                "SemiPFL's 39 channels; it does not name its ten classes",
                channels="hand_* chest_* ankle_*",
            )
        },
    ),
    PublicSet(
        "mobiact",
        "MobiAct and MobiFall: daily activities and falls, a phone in a pocket",
        "Vavoulas, Chatzaki, Malliotakis, Pediaditis and Tsiknakis, 2016",
        "given out by its authors on request",
        "https://bmi.hmu.gr/the-mobifall-and-mobiact-datasets-2/",
        mobiact.read,
        mobiact.FILE,
        presets={
            "mobiact-5": Preset("as in SemiPFL and FedAR", "STD WAL SIT JUM JOG"),
            "mobiact-10": Preset("as in SemiPFL", "STD WAL SIT JUM JOG CSI CSO SCH STU STN"),
            "mobiact-11": Preset(
                "the daily activities, which are as many as FedSCN's classes",
                "STD WAL SIT JUM JOG CSI CSO SCH STU STN CHU",
                "accel_* gyro_*",
            ),
        },
    ),
    PublicSet(
        "wesad",
        "15 people at rest, stressed and amused, chest and wrist signals",
        "Schmidt, Reiss, Duerichen, Marberger and Van Laerhoven, 2018",
        "scientific, non-commercial use with credit",
        "https://ubicomp.eti.uni-siegen.de/home/datasets/icmi18/",
        wesad.read,
        wesad.FILE,
        download="https://uni-siegen.sciebo.de/s/HGdUkoNlW1Ub0Gx/download",
        presets={
            "wesad-wrist": Preset(
                "as in FedSCN, with --window 30", channels="wrist_bvp wrist_eda wrist_temperature"
            )
        },
    ),
    PublicSet(
        "sleep-edf",
        "whole nights of EEG with 5 sleep stages; 8 GB",
        "Kemp et al., 2000, through PhysioNet",
        "Open Data Commons Attribution 1.0",
        "https://physionet.org/content/sleep-edfx/1.0.0/",
        edf.read,
        edf.FILE,
        companions=r"hypnogram.*\.edf$",
        download="https://physionet.org/static/published-projects/sleep-edfx/"
        "sleep-edf-database-expanded-1.0.0.zip",
        presets={"sleep-5": Preset("as in FedSCN, with --window 30", channels="eeg_* eog_*")},
    ),
    PublicSet(
        "wifi-csi",
        "7 activities seen in WiFi channel state; no subject ids",
        "Yousefi, Narui, Dayal, Ermon and Valaee, 2017",
        "see its page; it is on a drive that needs a browser",
        "https://github.com/ermongroup/Wifi_Activity_Recognition",
        wifi.read,
        wifi.FILE,
        confirm=wifi.is_signal_file,
        companions=r"^annotation_",
    ),
)
CATALOGUE = {public.key: public for public in _SETS}


def recognise(entries: list[Entry]) -> PublicSet | None:
    for public in _SETS:
        for entry in entries:
            named = public.file and public.file.fullmatch(entry.name)
            if named and (public.confirm is None or public.confirm(entry)):
                return public
    return None


def with_preset(options: ReadOptions) -> ReadOptions:
    """The preset's classes and channels, where the user gave none."""
    if options.preset is None:
        return options
    presets = {name: preset for public in _SETS for name, preset in public.presets.items()}
    preset = presets.get(options.preset.lower())
    if preset is None:
        raise SettingsError(f"unknown preset '{options.preset}' (known: {', '.join(presets)})")
    classes = options.classes or tuple(preset.classes.split())
    channels = options.channels or tuple(preset.channels.split())
    return options.model_copy(update={"classes": classes, "channels": channels})
