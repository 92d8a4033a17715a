"""Serves moto's S3 on two loopback ports, behind the checks that moto itself leaves out.

    s3_server.py S3_PORT GOOGLE_PORT BUCKET ACCESS_KEY SECRET

The first port checks each request's signature with botocore. The second takes SECRET as a
bearer token, and stands in for Google's XML API, which is S3's protocol.
"""

import logging
import re
import sys
import threading

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

s3_port, google_port, bucket, access_key, secret = sys.argv[1:]
moto = create_backend_app("s3")


def is_signed(request):
    claim = re.fullmatch(
        r"AWS4-HMAC-SHA256 Credential=(.+)/\d+/(.+)/s3/aws4_request, SignedHeaders=(.+), Signature=(.+)",
        request.headers.get("Authorization", ""),
    )
    if not claim or claim[1] != access_key:
        return False
    signed = {name: request.headers[name] for name in claim[3].split(";")}
    if any(
        name.lower().startswith("x-amz-") and name.lower() not in signed
        for name, _ in request.headers
    ):
        return False
    # S3 signs the path as it was sent, and the query after decoding it.
    path = request.environ["RAW_URI"].partition("?")[0]
    replica = AWSRequest(
        request.method,
        f"http://{request.host}{path}",
        signed,
        params=request.args.to_dict(),
    )
    replica.context["timestamp"] = request.headers["x-amz-date"]
    signer = S3SigV4Auth(Credentials(access_key, secret), "s3", claim[2])
    text = signer.string_to_sign(replica, signer.canonical_request(replica))
    return signer.signature(text, replica) == claim[4]


def has_token(request):
    return request.headers.get("Authorization") == f"Bearer {secret}"


def serve(port, is_allowed):
    def app(environ, start_response):
        request = Request(environ)
        if is_allowed(request):
            if "HTTP_X_GOOG_COPY_SOURCE" in environ:
                environ["HTTP_X_AMZ_COPY_SOURCE"] = environ["HTTP_X_GOOG_COPY_SOURCE"]
            return moto(environ, start_response)
        request.get_data()
        # Like S3, it quotes the request, which a client must not pass on.
        error = f"<Error><Code>SignatureDoesNotMatch</Code><Request>{request.headers}</Request></Error>"
        return Response(error, 403)(environ, start_response)

    threading.Thread(
        target=make_server("127.0.0.1", int(port), app, threaded=True).serve_forever
    ).start()


logging.getLogger("werkzeug").setLevel(logging.WARNING)
s3_backends[DEFAULT_ACCOUNT_ID]["aws"].create_bucket(bucket, "us-east-1")
serve(s3_port, is_signed)
serve(google_port, has_token)
