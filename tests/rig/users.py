"""Users for a service, and requests in their names."""

import base64
import json
import subprocess
import urllib.request
from typing import Any

from rig import SGD, Service

PASSWORD = "twelve fathoms down"
KEYS = 'users_file = "users"\n'


def add_user(service: Service, name: str, role: str = "operator") -> None:
    command = [SGD, "user", "add", name, "--role", role, "--config", str(service.config)]
    subprocess.run(command, input=PASSWORD, text=True, check=True, capture_output=True)


def login(name: str, password: str = PASSWORD) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def post(service: Service, name: str, path: str, body: dict[str, Any]) -> Any:
    headers = login(name) | {"Content-Type": "application/json"}
    request = urllib.request.Request(service.url + path, json.dumps(body).encode(), headers)
    with urllib.request.urlopen(request, timeout=30) as response:
        return json.load(response)
