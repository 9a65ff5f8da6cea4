"""Serve moto's S3 on a port of loopback. Moto's own server searches all its services again for every request."""

import logging
import sys

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

if __name__ == "__main__":
    logging.disable(logging.INFO)
    make_server("127.0.0.1", int(sys.argv[1]), create_backend_app("s3"), threaded=True).serve_forever()
