"""The one table of formats, for detection, companion files, the search of folders and the docs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from itertools import count, takewhile
from pathlib import Path

from eegsieve._base.text import decode
from eegsieve.io.unfetched import is_named

EXTRA = "formats"
_HEAD_BYTES = 4096
_WITHOUT_A_HEADER = ("text", "spreadsheet", "parquet", "matlab", "hdf5", "numpy_files")  # readers


@dataclass(frozen=True)
class Format:
    """A file is of a format if it begins with its signature, or else if `claims` says so.

    With one of its endings, a file that cannot be read is a failure and not just ignored.
    """

    title: str
    endings: tuple[str, ...]
    reader: str | None  # "module.function" in formats/, called with the path and the hints
    signature: bytes | None = None
    claims: Callable[[Path, bytes], bool] | None = None
    beside: tuple[str, ...] = ()  # the endings of its other files, which share its stem
    lister: str | None = None  # "module.function" that finds the other files that it names
    package: str | None = None  # which the reader needs, from the extra
    remark: str = ""

    @property
    def may_lack_a_rate(self) -> bool:
        return str(self.reader).partition(".")[0] in _WITHOUT_A_HEADER

    def has(self, path: Path, head: bytes) -> bool:
        is_signed = self.signature is None or re.match(self.signature, head)
        return bool(is_signed and (self.claims(path, head) if self.claims else self.signature))

    def function(self, name: str) -> Callable:
        module, _, function = name.partition(".")
        return getattr(import_module(f"eegsieve.io.formats.{module}"), function)

    def companions(self, path: Path) -> list[Path]:
        """The other files of the recording. Some may be missing."""
        if path.is_dir():
            return sorted(each for each in path.rglob("*") if is_named(each))
        named = self.function(self.lister)(path) if self.lister else []
        return [*named, *filter(None, (sibling(path, ending) for ending in self.beside))]


def sibling(path: Path, ending: str) -> Path | None:
    """The file of the same stem with this ending, in either case."""
    found = (path.with_name(path.stem + each) for each in (ending, ending.upper()))
    return next((each for each in found if each != path and is_named(each)), None)


def _ends(*endings: str) -> Callable[[Path, bytes], bool]:
    return lambda path, _: path.name.lower().endswith(endings)


def _has_header(ending: str, header: str) -> Callable[[Path, bytes], bool]:
    return lambda path, _: path.suffix.lower() == ending and sibling(path, header) is not None


def _archive_has(pattern: str) -> Callable[[Path, bytes], bool]:
    def claims(path: Path, head: bytes) -> bool:
        if not head.startswith(b"PK\x03\x04"):
            return False
        import zipfile

        if not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return any(re.search(pattern, member) for member in archive.namelist())

    return claims


def _is_text(_: Path, head: bytes) -> bool:
    return not re.search(r"[\0-\x08\x0e-\x19]", decode(head)[0].rstrip("\0") or "\0")


def _unread(title: str, *endings: str) -> Format:
    return Format(title, endings, None, claims=_ends(*endings))


_EDF = rb"(?s)(0 {7}|\xffBIOSEMI)[^\t]{160}.{0,4}\d\d\D.\d\D\d\d|\xffBIOSEMI|0 {7}[^\r\n]{240}"
_EDF += rb"|(\d{8}|0[\0 ]{7})[^\t\r\n]{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d"  # Emotiv's version fields
_MAT_4 = rb"(?s)([\0-\x34]\0\0\0.{8}[\0\1]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1])"
_NIHON_FILES = (".pnt", ".log", ".21e", ".cn2", ".cn3", ".cmt", ".11d", ".egf", ".evt", ".bft")
_CURRY_FILES = (".dap", ".rs3", ".cef", ".ceo", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo")
_UNTESTED = "Tested on files written in its layout, never on a real one."

BCI2000 = Format(
    "BCI2000", (".dat",), "bci2000.read", rb"BCI2000V=|HeaderLen=",
    remark="v1.0 and v1.1; int16, int32, float32. States named like `StimulusCode`, "
    "`StimulusType`, markers and triggers become events such as `StimulusCode/3`; a note names "
    "the others.",
)  # fmt: skip
EDF = Format(
    "EDF, EDF+, BDF", (".edf", ".bdf", ".rec"), "edf.read", _EDF,
    remark="A unit may be spelt in ASCII, Latin-1, UTF-8 or Shift JIS. Channels at other rates "
    "are [brought to the EEG's](#mixed-rates). A cut-off file gives its whole records.",
)  # fmt: skip
MAT = Format(
    "MAT, EEGLAB, FieldTrip", (".mat", ".set"), "matlab.read", rb"MATLAB \d",
    beside=(".fdt",), remark="Versions 4 to 7.3. See [below](#mat-hdf5-and-numpy).",
)  # fmt: skip
TEXT = Format(
    "Text", (".csv", ".tsv", ".txt", ".asc"), "text.read", claims=_is_text,
    remark="[Tables](#tables), the Bonn files, OpenBCI's GUI and SD card, BrainFlow and "
    "OpenSignals.",
)  # fmt: skip
# The first that fits is taken. Rows of one title are one format in several guises.
FORMATS = (
    BCI2000,
    EDF,
    Format("FIF", (".fif",), "fif.read", rb"\0\0\0\x64\0\0\0\x1f", lister="fif.later_parts",
           remark="Epochs are laid end to end with gaps. "
           "Active shielding is accepted, with a note."),
    Format("FIF", (".fif.gz",), "fif.read", rb"\x1f\x8b", _ends(".fif.gz")),
    Format("BrainVision", (".vhdr", ".ahdr"), "brainvision.read",
           rb"(\xef\xbb\xbf)?Brain ?Vision [^\r\n]*Header File", lister="brainvision.companions",
           remark="Binary or text, with a channel in each column or in each row."),
    _unread("NWB", ".nwb"),
    MAT,
    Format(MAT.title, (), "matlab.read", _MAT_4, _ends(".mat")),
    Format("HDF5", (".h5", ".hdf5", ".hdf"), "hdf5.read", rb"\x89HDF\r\n",
           remark="Plain arrays with their attributes, and pandas's fixed layout. See "
           "[below](#mat-hdf5-and-numpy)."),
    Format("Parquet", (".parquet", ".pq"), "parquet.read", rb"PAR1", package="pyarrow",
           remark="It is read as [a table](#tables)."),
    Format("NPY, NPZ", (".npy", ".npz"), "numpy_files.read", rb"\x93NUMPY",
           remark="Pickled objects are never loaded."),
    Format("NPY, NPZ", (), "numpy_files.read", claims=_archive_has(r"\.npy$")),
    Format("XLSX, XLS, ODS", (".xlsx", ".xls", ".ods"), "spreadsheet.read", rb"\xd0\xcf\x11\xe0"),
    Format("XLSX, XLS, ODS", (), "spreadsheet.read", claims=_archive_has(r"^xl/|^content.xml$")),
    Format("XDF", (".xdf",), "xdf.read", rb"XDF:", package="pyxdf", remark="See [below](#xdf)."),
    Format("XDF", (".xdfz", ".xdf.gz"), "xdf.read", rb"\x1f\x8b", _ends(".xdfz", ".xdf.gz"),
           package="pyxdf"),
    Format("GDF", (".gdf",), "gdf.read", rb"GDF \d\.\d\d"),
    Format("Neuroscan's epochs and averages", (), None, rb"Version 3\.0\0", _ends(".eeg", ".avg")),
    Format("Neuroscan CNT", (".cnt",), "neuroscan.read", rb"Version 3\.0\0",
           remark="If the header does not tell 16 from 32 bits, the samples do."),
    Format("ANT CNT", (".cnt",), "vendors.ant", rb"(?s)(RIFF.{4}|RF64.{8})CNT ",
           beside=(".evt", ".trg", ".seg"), package="antio"),
    Format("EGI raw", (".raw",), "vendors.egi", rb"(?s)\0\0\0[\2-\7][\7\x08].\0[\1-\x0c]\0"),
    Format("EGI MFF", (".mff",), "vendors.mff", claims=_ends(".mff"), package="mffpy",
           remark="A folder. Its pauses are breaks."),
    Format("Nihon Kohden", (".eeg",), "vendors.nihon_kohden", rb"(EEG|QI|DAE)-\w+ +V\d\d\.\d\d",
           _ends(".eeg"), beside=_NIHON_FILES),
    Format("Persyst", (".lay",), "vendors.persyst", rb"(?is).*\[FileInfo\]", _ends(".lay"),
           lister="vendors.persyst_samples", remark=_UNTESTED),
    Format("Nicolet", (), "vendors.nicolet", claims=_has_header(".data", ".head"),
           beside=(".head",), remark="A `.data` file with its `.head`."),
    Format("Curry", (".cdt",), "vendors.curry", claims=_ends(".cdt"), beside=_CURRY_FILES,
           package="curryreader", remark="Or a `.dat` file with its `.dap`."),
    Format("Curry", (), "vendors.curry", claims=_has_header(".dat", ".dap"), beside=_CURRY_FILES,
           package="curryreader"),
    Format("Neuroelectrics NEDF", (".nedf",), "vendors.nedf", claims=_ends(".nedf"),
           package="defusedxml", remark=_UNTESTED),
    Format("eXimia", (".nxe",), "vendors.eximia", claims=_ends(".nxe"), remark=_UNTESTED),
    Format("Blackrock", tuple(f".ns{n}" for n in range(1, 7)), "vendors.blackrock",
           rb"NEURALCD|BRSMPGRP|NEURALSG", beside=(".nev",),
           remark=f"The events of a `.nev` file are not read. {_UNTESTED}"),
    Format("Neuroelectrics EASY", (".easy",), "enobio.read", claims=_ends(".easy"),
           beside=(".info",), remark="The `.info` file gives names and the rate. " + _UNTESTED),
    _unread("Micromed", ".trc"),
    _unread("Natus", ".erd"),
    _unread("Nicolet's .e", ".e"),
    _unread("Cadwell", ".eas", ".ez3"),
    _unread("Neuralynx", ".ncs"),
    _unread("MEF", ".mef", ".mefd"),
    _unread("Spike2", ".smr", ".smrx"),
    _unread("TMSi Poly5", ".poly5"),
    _unread("KIT and CTF", ".sqd", ".con", ".meg4"),
    TEXT,
)  # fmt: skip
CLEANER_MEMBER = "eegsieve_cleaner"  # the array that only a saved cleaner has
_FOLDER_ENDINGS = (".mff", ".mefd")
_HEADER_ENDINGS = (".vhdr", ".set", ".lay", ".dat", ".cdt", ".data", ".eeg", ".cnt")
_USUALLY_BESIDE = {
    ending: each.beside for each in FORMATS for ending in each.endings if each.beside
}
_USUALLY_BESIDE |= dict.fromkeys((".vhdr", ".ahdr"), (".eeg", ".dat", ".vmrk"))
_USUALLY_BESIDE |= {".lay": (".dat",)}
# Samples without their header are a recording too, which cannot be read.
ENDINGS = (*(ending for each in FORMATS for ending in each.endings), ".fdt")


def is_saved_cleaner(path: Path) -> bool:
    with path.open("rb") as stream:
        return _archive_has(rf"^{CLEANER_MEMBER}\.npy$")(path, stream.read(4))


def is_folder_recording(path: Path) -> bool:
    return path.name.lower().endswith(_FOLDER_ENDINGS) and path.is_dir()


def format_of(path: Path) -> Format | None:
    """None for an unknown binary, or a plain folder."""
    if path.is_dir():
        found = (each for each in FORMATS if path.name.lower().endswith(each.endings))
        return next(found) if is_folder_recording(path) else None
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    return next((each for each in FORMATS if each.has(path, head)), None)


def _fif_successors(path: Path) -> Iterator[Path]:
    """As MNE numbers parts: x_raw.fif, x_raw-1.fif and so on, or from split-01 in BIDS."""
    numbered = re.fullmatch(r"(.*_split-)(\d+)(_.*)|(.*raw-)(\d+)()", path.stem)
    parts = [each for each in numbered.groups() if each is not None] if numbered else []
    before, digits, after = parts or (f"{path.stem}-", "0", "")
    for number in count(int(digits) + 1):
        yield path.with_stem(f"{before}{number:0{len(digits)}}{after}")


def likely_companions(path: Path) -> list[Path]:
    """The other files of a recording whose own content is not there to name them."""
    if path.suffix.lower() == ".fif":
        return list(takewhile(is_named, _fif_successors(path)))
    endings = _USUALLY_BESIDE.get(path.suffix.lower(), ())
    return list(filter(None, (sibling(path, ending) for ending in endings)))


def owner_of(path: Path) -> Path | None:
    """The recording beside it of which this file is a part."""
    stems = dict.fromkeys([path, path.with_suffix("")])  # as in x.cdt.dpa
    for other in filter(None, (sibling(stem, e) for stem in stems for e in _HEADER_ENDINGS)):
        if other != path and (format := format_of(other)) and path in format.companions(other):
            return other
    return None


def documented() -> str:
    """The table in docs/formats.md."""
    lines = ["| Format | Endings | Needs | Notes |", "| --- | --- | --- | --- |"]
    for title in dict.fromkeys(each.title for each in FORMATS if each.reader):
        guises = [each for each in FORMATS if each.title == title]
        endings = " ".join(f"`{ending}`" for each in guises for ending in each.endings)
        lines.append(f"| {title} | {endings} | {guises[0].package or ''} | {guises[0].remark} |")
    unread = ", ".join(each.title for each in FORMATS if not each.reader)
    return "\n".join([*lines, "", f"These are recognised, and refused by name: {unread}."])
