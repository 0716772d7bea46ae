"""The S3 bucket in which Braket leaves results: finding, testing and reading it."""

from ..cloud import ApiError
from ..protocol import DeviceError
from .api import Api
from .settings import RESULTS_FOLDER

_NOT_FOUND = 404
# Braket's service-linked role may write only to buckets whose names start like this.
_PREFIX = "amazon-braket-"


class Buckets:
    """`arn` is always that of a device, and gives the region. Failures are `DeviceError`."""

    def __init__(self, api: Api, configured: str | None) -> None:
        self._api = api
        self._configured = configured
        self._defaults: dict[str, str] = {}

    def for_results(self, arn: str) -> str:
        """The configured bucket, or else the SDK's default one, which is made if it is missing."""
        if self._configured:
            return self._configured
        if arn not in self._defaults:
            name, account = self._default_name(arn)
            if not self._exists(arn, name, owner=account):
                self._create(arn, name)
            self._defaults[arn] = name
        return self._defaults[arn]

    def check(self, arn: str) -> list[str]:
        """What would keep results from being stored or read. Nothing is made or written."""
        problems = []
        if self._configured and not self._configured.startswith(_PREFIX):
            problems.append(
                f"The name of the bucket {self._configured} does not start with {_PREFIX}, so "
                "Braket's service-linked role cannot write to it; choose a name that does."
            )
        try:
            name, owner = (self._configured, None) if self._configured else self._default_name(arn)
            if self._exists(arn, name, owner):
                # S3 says that an object is missing only to those who could read and list it.
                self.read(arn, name, f"{RESULTS_FOLDER}/check", f"read from the bucket {name}")
            elif self._configured:
                problems.append(f"The bucket {name} does not exist; create it, or remove `bucket`.")
        except DeviceError as error:
            remedy = "Results need s3:ListBucket, s3:GetObject and s3:PutObject on the bucket."
            problems.append(f"{str(error).rstrip('.')}. {remedy}")
        return problems

    def read(self, arn: str, bucket: str, key: str, purpose: str) -> bytes | None:
        """The object's content, or None if there is no such object."""
        try:
            with self._api.call("s3", arn, purpose) as client:
                return client.get_object(Bucket=bucket, Key=key)["Body"].read()
        except ApiError as error:
            if error.status != _NOT_FOUND:
                raise
            return None

    def _default_name(self, arn: str) -> tuple[str, str]:
        """The name that the SDK would use, and the account."""
        with self._api.call("sts", arn, "look up the account") as client:
            account = client.get_caller_identity()["Account"]
            return f"{_PREFIX}{client.meta.region_name}-{account}", account

    def _exists(self, arn: str, name: str, owner: str | None) -> bool:
        # Anybody can guess the default name, so a bucket of that name must prove to be ours.
        expected = {"ExpectedBucketOwner": owner} if owner else {}
        try:
            with self._api.call("s3", arn, _purpose("use", name)) as client:
                client.head_bucket(Bucket=name, **expected)
        except ApiError as error:
            if error.status != _NOT_FOUND:
                raise
            return False
        return True

    def _create(self, arn: str, name: str) -> None:
        with self._api.call("s3", arn, _purpose("create", name)) as client:
            region = client.meta.region_name
            # S3 rejects a request that names its default region.
            place = {"CreateBucketConfiguration": {"LocationConstraint": region}}
            client.create_bucket(Bucket=name, **({} if region == "us-east-1" else place))


def _purpose(verb: str, name: str) -> str:
    return f"{verb} the bucket {name} (the key `bucket` names another)"
