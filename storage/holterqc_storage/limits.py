"""The readers accept files within these limits.

A file that claims more is refused before anything large is allocated.
"""

MAX_DAYS = 100
MAX_DURATION_S = MAX_DAYS * 86_400
SHORTEST_S = 5
"""A recording shorter than this is read, but is too short to judge or to grade."""
MIN_RATE_HZ = 50
MAX_RATE_HZ = 20_000
MAX_TOTAL_RATE_HZ = 128_000
"""This limits the sum over all leads, so that an hour of 32-bit counts fits in one compressed chunk."""
MAX_LEADS = 12
MAX_CHANNELS = 2_048
MAX_GAPS = 200_000
MAX_EDF_RECORD_BYTES = 256 * 2**20
MAX_HEADER_BYTES = 4 * 2**20
MAX_LINE_BYTES = 64 * 2**10
MAX_LINES_ABOVE_ROWS = 200
MAX_TABLE_BYTES = 64 * 2**20
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 1_000
MAX_UNPACKED_BYTES = 64 * 2**30
MAX_PACKING_RATIO = 200
ANY_RATIO_BYTES = 256 * 2**20
"""Any packing ratio is allowed up to this size, since an unworn recorder's flat line packs a thousandfold."""
MAX_ARCHIVE_DEPTH = 2
MAX_METADATA_BYTES = 16 * 2**20
"""A library may read this much besides samples, such as a zip's directory, DICOM's tags or BIOPAC's markers."""
MAX_XML_BYTES = 256 * 2**20
MAX_XML_ELEMENTS = 500_000
MAX_XML_DEPTH = 100
MAX_SAMPLE_GROUPS = 4_096
MAX_RESTING_BYTES = 16 * 2**20
MAX_SCP_BYTES = 2 * 2**20
MAX_RESTING_SAMPLES = 2_000_000
"""This limits the sum over all leads. Resting formats hold seconds or minutes of ECG, and are unpacked in memory."""
MAX_ARRAYS = 4_096
"""This limits the arrays, groups and other values in a MATLAB, HDF5 or NumPy file."""
MAX_ARRAY_DEPTH = 16
MAX_ARRAY_COLUMNS = 64
MAX_HDF5_CHUNK_BYTES = 256 * 2**20
MAX_ROW_BYTES = 16 * 2**20
MAX_PATIENT_ANNOTATIONS = 10_000
MAX_NOTICES = 1_000
MAX_EVENT_TEXT = 200
"""A file beyond these three limits is still read: later annotations are left out, and longer text is cut."""

LONG_LINE = f"a line is longer than the limit of {MAX_LINE_BYTES >> 10} kB"
LARGE_METADATA = f"its headers are over the limit of {MAX_METADATA_BYTES >> 20} MB"
