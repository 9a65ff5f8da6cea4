import numpy as np
import pytest

from holterqc.analysis.array_source import ArraySource
from holterqc_storage.readers.units import millivolts_per


@pytest.mark.parametrize("unit", ["V", "mV", "uV", "nV"])
def test_an_array_takes_the_units_that_a_file_takes(unit):
    (lead,) = ArraySource.checked(np.arange(500.0), 250, unit=unit).recording.leads
    assert (lead.calibrations[0].gain, lead.calibrated) == (millivolts_per(unit), True)
