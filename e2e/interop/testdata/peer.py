"""Signs and verifies tokens with PyJWT, which shares no code with txngate."""

import json
import sys
import time
from pathlib import Path

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa


def sign(algorithm, jwks_file):
    """Prints an access token and a Txn-Token, and writes the key that verifies them."""
    if algorithm == "ES256":
        key = ec.generate_private_key(ec.SECP256R1())
    elif algorithm == "EdDSA":
        key = ed25519.Ed25519PrivateKey.generate()
    else:
        key = rsa.generate_private_key(65537, 2048)
    public = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
    Path(jwks_file).write_text(json.dumps({"keys": [public]}))

    common = {"sub": "python-user", "scope": "trade.stocks", "iat": time.time(), "exp": time.time() + 600}
    print(jwt.encode(common | {"iss": "pyjwt", "aud": "api"}, key, algorithm))
    order = {"aud": ["shop.example"], "txn": "1", "req_wl": "python", "tctx": {"ticker": "MSFT", "quantity": 5}}
    print(jwt.encode(common | order, key, algorithm, headers={"typ": "txntoken+jwt"}))


def verify(algorithm, jwks_url, token_file):
    token = Path(token_file).read_text()
    key = jwt.PyJWKClient(jwks_url).get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key.key, algorithms=[algorithm], audience="shop.example")
    print(jwt.get_unverified_header(token)["typ"], claims["sub"], claims["tctx"]["quantity"])


{"sign": sign, "verify": verify}[sys.argv[1]](*sys.argv[2:])
