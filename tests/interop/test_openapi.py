"""Holds the OpenAPI file to the server: its routes, the terms of their queries, and their real answers."""

import json
import re
import urllib.parse
import urllib.request

import jsonschema
import openapi_spec_validator
import yaml

from rig import ROOT, Service, Simulator, wait_for
from rig.users import KEYS, PASSWORD, add_user, login

SPEC = yaml.safe_load((ROOT / "docs/integrator/openapi.yaml").read_text())
OPERATIONS = [(path, m, item[m]) for path, item in SPEC["paths"].items() for m in ("get", "post") if m in item]
SOURCE = "".join(file.read_text() for file in (ROOT / "src/web").glob("*.rs"))


def test_it_is_valid_and_has_every_route_and_term_of_the_server():
    openapi_spec_validator.validate(SPEC)
    assert set(SPEC["paths"]) == set(re.findall(r'\.route\(\s*"([^"]+)"', SOURCE))
    terms = re.findall(r'(?:terms|self)\s*\.(?:text|number|flag|list|choice|time|parsed)(?:::<\w+>)?\("(\w+)"', SOURCE)
    assert {term["name"] for *_, operation in OPERATIONS for term in operation.get("parameters", [])} == set(terms)


def test_each_example_gets_the_answer_that_it_describes(tmp_path):
    with (
        Simulator(tmp_path, "--calm", "--devices", "hpm6") as plant,
        Service(tmp_path, KEYS + "open_reading = true\n" + plant.config) as service,
    ):
        add_user(service, "duty")
        wait_for(lambda: service.get("/api/runs"), "the run")
        plant.tell("raise dg1 trip emergency_stop")
        [trip] = wait_for(lambda: service.get("/api/trips"), "the trip")
        # The reads come last too, when there is an event of each action to be read.
        for path, method, operation in OPERATIONS + [each for each in OPERATIONS if each[1] == "get"]:
            terms = {term["name"]: term["example"] for term in operation.get("parameters", []) if "example" in term}
            query = urllib.parse.urlencode(terms).replace("True", "true")
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {}).get("example", {})
            body = {"name": "duty", "password": PASSWORD} if path == "/sign-in" else body
            request = urllib.request.Request(
                f"{service.url}{path.format(name='dg1', id=trip['id'])}?{query}",
                json.dumps(body).encode() if method == "post" else None,
                login("duty") | {"Content-Type": "application/json"},
            )
            with urllib.request.urlopen(request, timeout=30) as answer:
                described = operation["responses"][str(answer.status)].get("content")
                if described and (schema := described[answer.headers.get_content_type()].get("schema")):
                    jsonschema.validate(json.load(answer), schema | {"components": SPEC["components"]})
