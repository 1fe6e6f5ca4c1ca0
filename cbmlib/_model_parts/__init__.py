"""What a model can carry beyond the paper's matrices and costs, and the file that holds it all.

- `sensors`: how several sensors become one reading. `record_options`: how the records were read.
- `limits`: where a unit must come out, and how far the records went. `evidence`: what `learn` found.
- `modelfile`: the JSON form of a model. `plain_data`: the base class of the parts.
"""

from .evidence import Evidence
from .limits import Experience, Limits
from .plain_data import PlainData
from .record_options import RecordOptions
from .sensors import Sensors

PARTS: dict[str, type[PlainData]] = {
    "sensors": Sensors,
    "record_options": RecordOptions,
    "evidence": Evidence,
    "limits": Limits,
    "experience": Experience,
}
