"""Amazon Braket on loopback, with as much of S3 and STS as a task needs.

    with FakeBraket(crosstalk=[{"source": 2, "target": 5, "strength": 0.1}]) as fake:
        device = fake.device | {"name": "qpu", "budget": {"unit": "usd", ...}}

The default is a small IQM device with labels 1 to 5 and program sets. Pass `small_device(...)`
for another, or a real capability document from the `hardware_data` fixture. A part is one entry
of `fake.jobs`, and `fake.spent` is in dollars. `tests.fakes.cloud` tells how to point a daemon at
a fake and kill it at the worst moments, and lists the common switches.
"""

import json
import re
from collections import Counter
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise
from urllib.parse import unquote

import numpy as np
from braket.circuits.gates import GPi, GPi2, PRx, Rx, Rz

from tests.fakes.cloud import FakeCloud, FakeJob, Reply, state_code

ACCOUNT = "123456789012"
PROGRAM_SET = "braket.ir.openqasm.program_set"
ARNS = {
    "rigetti": "arn:aws:braket:us-west-1::device/qpu/rigetti/Cepheus-1-108Q",
    "iqm": "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet",
    "ionq": "arn:aws:braket:us-east-1::device/qpu/ionq/Forte-1",
}

_GATES = {"rx": Rx, "rz": Rz, "prx": PRx, "gpi": GPi, "gpi2": GPi2}
_NATIVE = {"rigetti": ["rx", "rz", "cz"], "iqm": ["prx", "cz"], "ionq": ["GPI", "GPI2", "ZZ"]}
_PROGRAM = re.compile(
    r"OPENQASM 3.0;\nbit\[\d+] b;\n#pragma braket verbatim\nbox{\n(.+)\n}\n(.+)", re.S
)
_ERRORS = {
    400: "ValidationException",
    402: "ServiceQuotaExceededException",
    404: "ResourceNotFoundException",
    409: "ConflictException",
    410: "DeviceRetiredException",
    424: "DeviceOfflineException",
    429: "ThrottlingException",
}


def small_device(maker="iqm", labels=range(1, 6), program_sets=True):
    """A capability document for a line of qubits, at $0.001 a shot."""
    action = {"braket.ir.openqasm.program": {}}
    if program_sets:
        action[PROGRAM_SET] = {"maximumExecutables": 100, "maximumTotalShots": 200_000}
    graph = {str(one): [str(other)] for one, other in pairwise(labels)}
    readout = {"oneQubitFidelity": [{"fidelityType": {"name": "READOUT"}, "fidelity": 0.985}]}
    return {
        "braketSchemaHeader": {"name": f"braket.device_schema.{maker}.{maker}_device_capabilities"},
        "service": {
            "shotsRange": [10, 20_000],
            "deviceCost": {"price": 0.001, "unit": "shot"},
            "updatedAt": "2026-01-01T00:00:00+00:00",
        },
        "action": action,
        "paradigm": {
            "qubitCount": len(labels),
            "nativeGateSet": _NATIVE[maker],
            "connectivity": {"fullyConnected": False, "connectivityGraph": graph},
        },
        "standardized": {"oneQubitProperties": {str(label): readout for label in labels}},
    }


@cache
def _state(gates):
    return state_code(
        _GATES[name](*map(float, angles.split(","))).to_matrix() for name, angles in gates
    )


def _document(kind, **fields):
    header = {"name": f"braket.task_result.{kind}", "version": "1"}
    return json.dumps({"braketSchemaHeader": header, **fields}).encode()


class FakeBraket(FakeCloud):
    """Switches beyond those of `FakeCloud`:

    outcome        How tasks end: "completed"; "failed"; "partly_failed", where every fourth
                   circuit of a set fails; "mixed_width", where half of the rows of a task's last
                   circuit lack a bit; "short_row", where one row of each does; "probabilities",
                   with no shots; or "short_key", where each circuit's rarest key also lacks a bit.
    usage_pending  The metadata that alone tells what a partly failed set cost cannot be read.
    submit_faults  Also takes "quota".
    availability   Also takes "paused" and "maintenance".
    spending_limit In dollars, for what is spent and queued together; or None.
    s3_faults      Maps the end of an object's key to how many reads of it get a 500. Every
                   key that is read goes into `s3_reads`.
    denied         S3 methods, "HEAD" or "GET", that the account is not allowed.
    capabilities   The device's document; see also `recalibrate`.
    access_key     The one key that is accepted; see also `use_profile`.

    A running task cannot be cancelled. A repeated client token gives the first task back. Results
    list qubits in reverse.
    """

    def __init__(self, capabilities=None, **noise):
        self.capabilities = capabilities or small_device()
        graph = self.capabilities["paradigm"]["connectivity"]["connectivityGraph"]
        labels = {int(label) for one, others in graph.items() for label in (one, *others)}
        super().__init__(sorted(labels), noise)
        self.arn = ARNS[self.capabilities["braketSchemaHeader"]["name"].split(".")[2]]
        self.region = self.arn.split(":")[3]
        self.outcome = "completed"
        self.usage_pending = False
        self.access_key = "fake-default-key"
        self.buckets = set()
        self.spending_limit = None
        self.s3_faults = Counter()
        self.s3_reads = []
        self.denied = set()
        self._profile_file = None

    @property
    def environment(self):
        profiles = {"AWS_SHARED_CREDENTIALS_FILE": str(self._profile_file)}
        return {
            "BRAKET_ENDPOINT": self.url,
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "fake-default-key",
            "AWS_SECRET_ACCESS_KEY": "fake-secret-key",
        } | (profiles if self._profile_file else {})

    @property
    def device(self):
        """The device's configuration, less its name and budget."""
        profile = {"profile": "lab"} if self._profile_file else {}
        return {"provider": "braket", "arn": self.arn} | profile

    def use_profile(self, folder, key="fake-profile-key"):
        """Accept only a named profile. Call it before reading `environment` and `device`."""
        self.access_key = key
        self._profile_file = folder / "aws-credentials"
        self._profile_file.write_text(
            f"[lab]\naws_access_key_id = {key}\naws_secret_access_key = fake-secret-key\n"
        )

    def recalibrate(self, error):
        """Publish this readout error for every qubit. Like IQM, it gives the figures no date."""
        figure = {"fidelityType": {"name": "READOUT"}, "fidelity": 1 - error}
        qubits = {str(label): {"oneQubitFidelity": [figure]} for label in self.labels}
        self.capabilities["standardized"] = {"oneQubitProperties": qubits}
        self.publish_again()

    def publish_again(self):
        """Date the document now, with the same figures."""
        self.capabilities["service"]["updatedAt"] = datetime.now(UTC).isoformat()

    def _route(self, request):
        scope = re.search(r"Credential=(.+?)/\d+/(.+?)/(\w+)/", request.headers["Authorization"])
        key, region, service = scope.groups()
        assert region == self.region
        if self.expired or key != self.access_key:
            return self._reject(service)
        if service == "sts":
            result = (
                f"<GetCallerIdentityResult><Account>{ACCOUNT}</Account></GetCallerIdentityResult>"
            )
            return Reply(f"<Response>{result}</Response>".encode())
        if service == "s3":
            return self._route_s3(request, *unquote(request.path[1:]).partition("/")[::2])
        match request.method, *map(unquote, request.path[1:].split("/")):
            case "GET", "device", self.arn:
                agent = request.headers["User-Agent"]
                return self._describe_fault() or Reply(self._description(agent))
            case "POST", "quantum-task":
                return self._submit(request)
            case "POST", "quantum-tasks" if self.listing_fails:
                return self._error(500, "The search is not available.")
            case "POST", "quantum-tasks":
                return Reply(self._search(json.loads(request.body)))
            case "GET", "quantum-task", arn if job := self._job(arn):
                return self._poll_fault() or Reply(self._entry(job))
            case "PUT", "quantum-task", arn, "cancel" if job := self._job(arn):
                with self._lock:
                    if job.status != "QUEUED":
                        return self._error(409, "The task is running or has ended.")
                    job.status = "CANCELLED"
                return Reply({"quantumTaskArn": arn, "cancellationStatus": "CANCELLING"})
        return self._error(404, "Not found.")

    def _route_s3(self, request, bucket, key):
        if request.method == "PUT":
            assert (self.region.encode() in request.body) == (self.region != "us-east-1")
            self.buckets.add(bucket)
        if bucket not in self.buckets:
            return self._xml_error(404, "NoSuchBucket")
        if request.method in self.denied:
            return self._xml_error(403, "AccessDenied")
        if not key:
            return Reply()
        self.s3_reads.append(key)
        for ending in +self.s3_faults:
            if key.endswith(ending):
                self.s3_faults[ending] -= 1
                return self._xml_error(500, "InternalError")
        if self.usage_pending and key.endswith("/metadata.json"):
            return self._xml_error(503, "SlowDown")
        for job in self.jobs:
            path = key.removeprefix(self._folder(job) + "/")
            if path != key and path in (job.result or ()):
                hook = self.during_download if b'"measuredQubits"' in job.result[path] else None
                return Reply(job.result[path], midway=hook)
        return self._xml_error(404, "NoSuchKey")

    def _reject(self, service):
        if service == "braket":
            headers = {"x-amzn-ErrorType": "ExpiredTokenException"}
            return Reply({"message": "The security token is expired."}, 403, headers)
        error = "<Error><Code>ExpiredToken</Code><Message>It has expired.</Message></Error>"
        return Reply((error if service == "s3" else f"<Response>{error}</Response>").encode(), 400)

    def _xml_error(self, status, code):
        return Reply(f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode(), status)

    def _error(self, status, message):
        headers = {"x-amzn-ErrorType": _ERRORS[status]} if status in _ERRORS else {}
        return Reply({"message": message}, status, headers)

    def _description(self, agent):
        omitted = {} if re.search(r"BraketSchemas/\d", agent) else {"action": {}}
        reply = {
            "deviceArn": self.arn,
            "deviceStatus": self.availability.upper(),
            "deviceCapabilities": json.dumps(self.capabilities | omitted),
        }
        pauses = {"paused": "OUTSIDE_AVAILABILITY_WINDOW", "maintenance": "MAINTENANCE"}
        if reason := pauses.get(self.availability):
            reply |= {"deviceStatus": "PAUSED", "deviceStatusReason": {"reason": reason}}
        return reply

    def _search(self, body):
        filters = {(item["name"], item["operator"]): item["values"] for item in body["filters"]}
        assert filters["deviceArn", "EQUAL"] == [self.arn]
        since = datetime.fromisoformat(*filters["createdAt", "GTE"])
        jobs = [job for job in self._listed_jobs() if job.created_at >= since]
        start = int(body.get("nextToken", 0))
        stop = start + min(body["maxResults"], 10)
        more = {"nextToken": str(stop)} if stop < len(jobs) else {}
        return {"quantumTasks": [self._entry(job) for job in jobs[start:stop]]} | more

    def _folder(self, job):
        return f"{job.request['outputS3KeyPrefix']}/{job.id.rpartition('/')[2]}"

    def _entry(self, job):
        status = self._status(job)
        return {
            "quantumTaskArn": job.id,
            "status": status,
            "failureReason": job.reason,
            "deviceArn": self.arn,
            "shots": job.request["shots"],
            "numSuccessfulShots": job.request["shots"] if status == "COMPLETED" else None,
            "outputS3Bucket": job.request["outputS3Bucket"],
            "outputS3Directory": self._folder(job),
            "createdAt": job.created_at.isoformat(),
            "tags": job.request["tags"],
        }

    def _accept(self, body):
        for job in self.jobs:
            if job.request["clientToken"] == body["clientToken"]:
                assert job.request == body, "a repeated token came with another request"
                return Reply({"quantumTaskArn": job.id}, 201)
        if status := {"offline": 424, "retired": 410}.get(self.availability):
            return self._error(status, f"The device is {self.availability}.")
        if body["outputS3Bucket"] not in self.buckets:
            return self._error(400, f"The bucket {body['outputS3Bucket']} does not exist.")
        if not body["outputS3Bucket"].startswith("amazon-braket-"):
            return self._error(400, "The service-linked role cannot write to the bucket.")
        if self._over_spending_limit(body):
            return self._error(400, "The task's cost would exceed the device's spending limit.")
        assert body["deviceArn"] == self.arn and len(body["clientToken"]) <= 64
        assert len(body["action"]) < 5_000_000
        action = json.loads(body["action"])
        programs = action.get("programs", [action])
        if "programs" in action:
            limits = self.capabilities["action"][PROGRAM_SET]
            assert len(programs) <= limits["maximumExecutables"]
            assert body["shots"] <= limits["maximumTotalShots"]
        else:
            parameters = json.loads(body["deviceParameters"])
            assert parameters["paradigmParameters"]["disableQubitRewiring"]
            assert "errorMitigation" not in parameters
        shots, rest = divmod(body["shots"], len(programs))
        low, high = self.capabilities["service"]["shotsRange"]
        assert low <= shots <= high and not rest
        prepared, measured = zip(*(self._interpret(p["source"]) for p in programs), strict=True)
        (tag,) = body["tags"].values()
        arn = f"arn:aws:braket:{self.region}:{ACCOUNT}:quantum-task/{len(self.jobs) + 1:04}"
        self._enqueue(FakeJob(arn, tag, body, shots, np.array(prepared, np.uint8), measured))
        return Reply({"quantumTaskArn": arn}, 201)

    def _price(self, shots):
        return 0.3 + shots * self.capabilities["service"]["deviceCost"]["price"] if shots else 0.0

    def _over_spending_limit(self, body):
        if self.spending_limit is None:
            return False
        queued = [job.request for job in self.jobs if job.status in ("QUEUED", "RUNNING")]
        to_come = sum(self._price(request["shots"]) for request in (*queued, body))
        return self.spent + to_come > self.spending_limit

    def _interpret(self, source):
        box, readout = _PROGRAM.fullmatch(source).groups()
        native = [name.lower() for name in self.capabilities["paradigm"]["nativeGateSet"]]
        gates = {label: [] for label in self.labels}
        read = []
        for line in box.splitlines():
            name, angles, label = re.fullmatch(r"(\w+)\((.+)\) \$(\d+);", line).groups()
            assert name in native and (name != "rx" or abs(float(angles)) in (np.pi, np.pi / 2))
            gates[int(label)].append((name, angles))
        for bit, line in enumerate(readout.splitlines()):
            start, _, label = line.removesuffix(";").partition("$")
            assert start == f"b[{bit}] = measure " and gates[int(label)], "a remappable qubit"
            read.append(int(label))
        return [_state(tuple(own)) for own in gates.values()], read

    def _finish(self, job, bits):
        is_set = "programs" in json.loads(job.request["action"])
        if self.outcome == "failed" or (self.outcome == "partly_failed" and not is_set):
            job.reason = "Control fault."
            job.status = "FAILED"
            return
        results = [self._result(*pair) for pair in zip(bits, job.measured, strict=True)]
        if self.outcome == "mixed_width":
            for row in results[-1]["measurements"][::2]:
                row.pop()
        failed = range(0, len(bits), 4) if self.outcome == "partly_failed" else ()
        shots = (len(bits) - len(failed)) * job.shots
        metadata = {"createdAt": job.created_at.isoformat(), "endedAt": job.ran_at.isoformat()}
        if is_set:
            job.result = self._set_files(results, failed, metadata | {"successfulShots": shots})
        else:
            root = _document("gate_model_task_result", **results[0], taskMetadata=metadata)
            job.result = {"results.json": root}
        job.cost = self._price(shots)
        job.reason = "Some failed." if failed else None
        job.status = "FAILED" if failed else "COMPLETED"

    def _result(self, bits, labels):
        rows = bits[:, ::-1].tolist()
        if self.outcome == "short_row":
            rows[0].pop()
        if self.outcome not in ("probabilities", "short_key"):
            return {"measuredQubits": labels[::-1], "measurements": rows}
        counts = Counter("".join(map(str, row)) for row in rows)
        if self.outcome == "short_key":
            rarest = min(counts, key=counts.get)
            counts[rarest[1:]] = counts.pop(rarest)
        shares = {outcome: round(count / len(rows), 6) for outcome, count in counts.items()}
        return {"measuredQubits": labels[::-1], "measurementProbabilities": shares}

    def _set_files(self, results, failed, metadata):
        programs = [f"programs/{index}/results.json" for index in range(len(results))]
        files = {
            "results.json": _document(
                "program_set_task_result", taskMetadata="metadata.json", programResults=programs
            ),
            "metadata.json": _document("program_set_task_metadata", **metadata),
        }
        failure = {"failureReason": "Control fault.", "retryable": True, "category": "DEVICE"}
        for index, result in enumerate(results):
            files[programs[index]] = _document(
                "program_result", executableResults=["executables/0.json"]
            )
            files[f"programs/{index}/executables/0.json"] = (
                _document("program_set_executable_failure", inputsIndex=0, failureMetadata=failure)
                if index in failed
                else _document("program_set_executable_result", inputsIndex=0, **result)
            )
        return files
