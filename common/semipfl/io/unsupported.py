"""Forms that are known but not read, and what to export instead."""

from semipfl.io.files import Entry

_FORMS = {
    ".agd": ("an ActiGraph file of epoch counts", "give the .gt3x file"),
    ".datx .pal .pml": ("an activPAL file", "export raw acceleration as CSV from PALanalysis"),
    ".omx": ("an Open Movement WAX file", "convert it to CSV with omconvert"),
    ".fit": ("a Garmin FIT file", "convert it to CSV with FitCSVTool"),
    ".gpx .tcx": ("a GPS track", "export the motion sensors as CSV"),
    ".bag": ("a ROS bag", "export a topic with `rostopic echo -b FILE -p TOPIC`"),
    ".mcap .db3": ("a ROS 2 bag", "export the IMU topic as CSV, with PlotJuggler for one"),
    ".mtb": ("a Movella MT log", "export it as text from MT Manager"),
    ".mvn .mvnx": ("a Movella MVN recording", "export the sensor data as CSV or xlsx"),
    ".sbem": ("a Movesense log", "convert it to JSON with sbem2json"),
    ".cbor": ("a CBOR file", "export JSON or CSV from Edge Impulse"),
    ".avro": ("an Avro file, as from Empatica EmbracePlus", "convert it to a CSV for each sensor"),
    ".mat": ("a MATLAB file", "save each table as CSV with writetimetable"),
    ".h5 .hdf5": ("an HDF5 file", "save its signals as CSV or Parquet"),
    ".npy .npz .pkl .pickle": ("a Python array or pickle", "save it as CSV or Parquet"),
    ".xdf": ("a Lab Streaming Layer file", "save each stream as CSV"),
    ".c3d": ("a C3D motion capture", "export its analogue channels as CSV"),
    ".acq": ("a BIOPAC file", "save it as text or EDF from AcqKnowledge"),
    ".bdf": ("a BioSemi file", "convert it to EDF"),
    ".wav": ("a WAV file", "export CSV, or give the .cwa file that it was made from"),
    ".sqlite .sqlite3 .db": ("an SQLite database", "export its samples as CSV"),
    ".xml": ("an XML file", "export CSV; Apple Health's export holds no raw motion"),
    ".boris": ("a BORIS project", "export its aggregated events, and give them with --label-file"),
    ".eaf": ("an ELAN file", "give it with --label-file, or name it after its recording"),
    ".7z .rar .bz2 .xz .zst": ("packed in a way that is not read", "unpack it, or use zip or gzip"),
    ".ods .numbers": ("a spreadsheet of another kind", "save it as CSV or xlsx"),
}
_BY_ENDING = {ending: form for endings, form in _FORMS.items() for ending in endings.split()}
_SIGNATURES = {
    b"#ROSBAG": ".bag",
    b"\x89MCAP": ".mcap",
    b"\x89HDF": ".h5",
    b"MATLAB ": ".mat",
    b"\x93NUMPY": ".npy",
    b"SQLite format 3": ".sqlite",
    b"Obj\x01": ".avro",
    b"<?xml": ".xml",
    b"7z\xbc\xaf": ".7z",
    b"Rar!": ".rar",
}


def refusal(entry: Entry, head: bytes = b"") -> str | None:
    """Why a file is not read, if its ending or its first bytes tell what it is."""
    signed = next((ending for mark, ending in _SIGNATURES.items() if head.startswith(mark)), "")
    form = _BY_ENDING.get(entry.suffix) or _BY_ENDING.get(signed)
    return f"{entry.shown}: it is {form[0]}, not read as a recording; {form[1]}" if form else None
