"""Writes the dashboards' JSON: python3 grafana/generator [FOLDER]"""

import json
import sys
from pathlib import Path

from alarms import ALARMS
from fleet import FLEET
from genset import GENERATOR
from links import LINKS
from plant import PLANT

folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "dashboards"
for dashboard in [PLANT, GENERATOR, ALARMS, LINKS, FLEET]:
    (folder / f"{dashboard.uid}.json").write_text(json.dumps(dashboard.json(), indent=2) + "\n")
