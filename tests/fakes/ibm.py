"""IBM Quantum on loopback, serving one of the SDK's snapshots.

    with FakeIbm(crosstalk=[{"source": 141, "target": 17, "strength": 0.1}]) as fake:
        device = fake.device | {"name": "qpu", "budget": {"unit": "qpu_seconds", ...}}

The default snapshot has 156 qubits; "manila", with 5, is quicker. `fake.spent` is in QPU seconds.
`tests.fakes.cloud` tells how to point a daemon at a fake and kill it at the worst moments, and
lists the common switches.
"""

import copy
import json
import time
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from urllib.parse import parse_qs

import jwt
import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel
from qiskit.circuit.library import get_standard_gate_name_mapping

from tests.fakes.cloud import FakeCloud, FakeJob, Reply, state_code

INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/0000:1111::"


@cache
def _state(gates):
    kinds = get_standard_gate_name_mapping()
    return state_code(kinds[name].base_class(*angles).to_matrix() for name, angles in gates)


class FakeIbm(FakeCloud):
    """Switches beyond those of `FakeCloud`:

    outcome        How jobs end: "completed", "failed", "ran_too_long", or "mixed_width", where
                   the second circuit's rows lack a bit. A job over its own cap runs too long.
    usage_pending  Accounting stays open.
    overhead       The seconds that each job uses besides its shots.
    allowance      The instance's limit in seconds, or None.
    usage          More fields of the instance's usage document.
    api_key        The one key that is accepted.
    configuration, properties
                   The snapshot's documents; see also `mark_faulty` and `recalibrate`.
    """

    def __init__(self, snapshot="kingston", **noise):
        folder = files("qiskit_ibm_runtime") / "fake_provider" / "backends" / snapshot
        self.configuration = json.loads((folder / f"conf_{snapshot}.json").read_text())
        self.properties = json.loads((folder / f"props_{snapshot}.json").read_text())
        super().__init__(range(self.configuration["n_qubits"]), noise)
        self.backend = self.configuration["backend_name"]
        self.outcome = "completed"
        self.usage_pending = False
        self.overhead = 3
        self.allowance = None
        self.usage = {}
        self._replaced_properties = []
        self.api_key = "fake-ibm-api-key"
        self._bearers = set()
        self._faulty = set()

    @property
    def environment(self):
        return {
            "IAM_URL": self.url,
            "QISKIT_IBM_TOKEN": self.api_key,
            "QISKIT_IBM_INSTANCE": INSTANCE,
        }

    @property
    def device(self):
        """The device's configuration, less its name and budget."""
        return {"provider": "ibm", "backend": self.backend, "url": f"{self.url}/api/v1"}

    def mark_faulty(self, qubit):
        self._faulty.add(qubit)
        date = self.properties["last_update_date"]
        entry = {"date": date, "name": "operational", "unit": "", "value": 0}
        self.properties["qubits"][qubit].append(entry)

    def publish_again(self):
        """Date the properties now, with the same figures."""
        self.properties["last_update_date"] = datetime.now(UTC).isoformat()

    def recalibrate(self, error):
        """Publish this readout error for every qubit, and keep the old properties as history."""
        now = datetime.now(UTC)
        properties = copy.deepcopy(self.properties)
        properties["last_update_date"] = now.isoformat()
        for entries in properties["qubits"]:
            for entry in entries:
                if entry["name"].startswith(("readout_error", "prob_meas")):
                    entry.update(value=error, date=now.isoformat())
        self._replaced_properties.append((now, self.properties))
        self.properties = properties

    def _properties_at(self, query):
        for moment in map(datetime.fromisoformat, query.get("updated_before", ())):
            for replaced_at, properties in self._replaced_properties:
                if moment < replaced_at:
                    return properties
        return self.properties

    def _route(self, request):
        if request.path == "/identity/token":
            return self._sign_in(parse_qs(request.body.decode())["apikey"][0])
        if self.expired or request.headers["Authorization"] not in self._bearers:
            return self._error(401, "Error authenticating user.")
        if request.headers["Service-CRN"] != INSTANCE:
            return self._error(403, "No access to this instance.")
        offered = [] if self.availability == "retired" else [self.backend]
        match request.method, *request.path.removeprefix("/api/v1/").split("/"):
            case "GET", "backends":
                devices = [{"name": name} for name in [*offered, "ibm_other"]]
                return self._describe_fault() or Reply({"devices": devices})
            case "GET", "backends", name, "status" if name in offered:
                status = "active" if self.availability == "online" else "maintenance"
                return Reply({"state": True, "status": status, "length_queue": 0})
            case "GET", "backends", name, "configuration" if name in offered:
                return Reply(self.configuration)
            case "GET", "backends", name, "properties" if name in offered:
                return Reply(self._properties_at(request.query))
            case "GET", "instances", "usage":
                usage = {"usage_consumed_seconds": self.spent}
                if self.allowance is not None:
                    usage["usage_limit_seconds"] = self.allowance
                    usage["usage_limit_reached"] = self.spent >= self.allowance
                return Reply(usage | self.usage)
            case "POST", "jobs":
                return self._submit(request)
            case "GET", "jobs" if self.listing_fails:
                return self._error(500, "The list is not available.")
            case "GET", "jobs":
                tags = request.query["tags"]
                jobs = [self._entry(job) for job in self._listed_jobs() if job.tag in tags]
                return Reply({"jobs": jobs, "count": len(jobs)})
            case _, "jobs", job_id, *rest if job := self._job(job_id):
                return self._route_job(job, request.method, *rest)
        return self._error(404, "Not found.")

    def _route_job(self, job, *route):
        match route:
            case ("GET",):
                return self._poll_fault() or Reply(self._entry(job))
            case "GET", "results":
                if job.result is None:
                    return Reply(status=204)
                return Reply(job.result, midway=self.during_download)
            case "GET", "metrics":
                pending = self.usage_pending or job.status in ("QUEUED", "RUNNING")
                usage = {
                    "status": "pending" if pending else "complete",
                    "qpu_charge_time_seconds": 0 if pending else job.cost,
                }
                return Reply({"usage": usage})
            case "POST", "cancel":
                with self._lock:
                    if job.status not in ("QUEUED", "RUNNING"):
                        return self._error(409, "The job has ended.")
                    # The time that a job has used is charged, though it leaves no results.
                    job.cost = self.overhead if job.status == "RUNNING" else 0
                    job.status = "Cancelled"
                return Reply(status=204)
        return self._error(404, "Not found.")

    def _sign_in(self, key):
        if self.expired or key != self.api_key:
            return Reply({"errorMessage": "Provided API key could not be found."}, 400)
        now = int(time.time())
        bearer = jwt.encode({"iat": now, "exp": now + 3600}, "k" * 32)
        self._bearers.add(f"Bearer {bearer}")
        return Reply({"access_token": bearer})

    def _error(self, status, message):
        return Reply({"errors": [{"message": message}]}, status)

    def _entry(self, job):
        return {
            "id": job.id,
            "backend": self.backend,
            "program": {"id": "executor"},
            "created": job.created_at.isoformat(),
            "tags": [job.tag],
            "state": {
                "status": self._status(job).capitalize(),
                "reason": job.reason,
                "reason_code": job.reason_code,
            },
        }

    def _accept(self, body):
        program = ParamsModel.model_validate(body["params"]).quantum_program
        assert (body["program_id"], body["backend"]) == ("executor", self.backend)
        assert {item.item_type for item in program.items} == {"circuit"}, "twirled circuits"
        circuits = program.circuits.to_python(use_cached=True)
        prepared, measured = zip(*map(self._interpret, circuits), strict=True)
        (tag,) = body["tags"]
        job_id = f"job{len(self.jobs) + 1:04}"
        job = FakeJob(job_id, tag, body, program.shots, np.array(prepared, np.uint8), measured)
        self._register = circuits[0].cregs[0].name
        self._enqueue(job)
        return Reply({"id": job.id, "backend": self.backend})

    def _interpret(self, circuit):
        assert circuit.num_qubits == len(self.labels) and circuit.layout is None
        label = {wire: index for index, wire in enumerate(circuit.qubits)}
        gates = [[] for _ in self.labels]
        read = {}
        for step in circuit.data:
            qubit = label[step.qubits[0]]
            assert qubit not in self._faulty
            if step.name == "measure":
                read[step.clbits[0]] = qubit
            elif step.name != "barrier":
                assert step.name in self.configuration["basis_gates"] and not read
                gates[qubit].append((step.name, tuple(step.params)))
        return [_state(tuple(own)) for own in gates], [read[bit] for bit in circuit.clbits]

    def _finish(self, job, bits):
        params = job.request["params"]
        delay = params["options"]["rep_delay"] or self.configuration["default_rep_delay"] / 1e6
        seconds = round(self.overhead + len(bits) * job.shots * (delay + 50e-6))
        cap = job.request.get("cost", 10800)
        if self.outcome == "ran_too_long" or seconds > cap:
            job.cost = cap
            job.status = "CANCELLED - RAN TOO LONG"
            return
        if self.outcome == "failed":
            job.reason = "Control fault."
            job.reason_code = 1517
            job.cost = 1
            job.result = b"Traceback (most recent call last):\nRuntimeError: No trigger."
            job.status = "FAILED"
            return
        if self.outcome == "mixed_width":
            bits[1] = bits[1][:, :-1]
        tensors = [CompressedTensorModel.from_numpy(rows.astype(bool)) for rows in bits]
        moment = job.ran_at.replace(tzinfo=None).isoformat()
        job.result = {
            "schema_version": "v2.0",
            "data": [
                {"results": {self._register: tensor.model_dump()}, "metadata": {}}
                for tensor in tensors
            ],
            "metadata": {"chunk_timing": [{"start": moment, "stop": moment, "parts": []}]},
            "passthrough_data": params["quantum_program"]["passthrough_data"],
            "semantic_role": params["quantum_program"]["semantic_role"],
        }
        job.cost = seconds
        job.status = "COMPLETED"
