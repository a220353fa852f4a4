"""A real MCP server whose tools ask the user questions.

It speaks over stdio. With `--http` it listens on loopback instead, prints its port, and wants an OAuth token.
It is its own authorization server, which approves everyone. A refresh token works only once.
"""

import json
import secrets
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from typing import Annotated, Literal

ENTRY = {"command": sys.executable, "args": [__file__]}
LINK = "https://example.com/pay?order=1"


class Provider:
    def __init__(self):
        from mcp.shared.auth import OAuthClientInformationFull

        registered = OAuthClientInformationFull(
            client_id="our-app", redirect_uris=["http://localhost:53999/callback"], scope="read"
        )
        registered.token_endpoint_auth_method = "none"
        self.clients, self.codes, self.access, self.refresh = {"our-app": registered}, {}, {}, {}

    async def get_client(self, client_id):
        return self.clients.get(client_id)

    async def register_client(self, client_info):
        client_info.scope = "read write"
        self.clients[client_info.client_id] = client_info

    async def authorize(self, client, params):
        from mcp.server.auth.provider import AuthorizationCode, construct_redirect_uri

        code = secrets.token_hex(20)
        fields = params.model_dump(exclude={"state", "scopes"}) | {"scopes": params.scopes or []}
        self.codes[code] = AuthorizationCode(
            code=code, expires_at=time.time() + 300, client_id=client.client_id, **fields
        )
        return construct_redirect_uri(str(params.redirect_uri), code=code, state=params.state)

    async def load_authorization_code(self, client, authorization_code):
        return self.codes.pop(authorization_code, None)

    async def exchange_authorization_code(self, client, authorization_code):
        return self._issue(client, authorization_code)

    async def load_refresh_token(self, client, refresh_token):
        return self.refresh.pop(refresh_token, None)

    async def exchange_refresh_token(self, client, refresh_token, scopes):
        return self._issue(client, refresh_token)

    async def load_access_token(self, token):
        return self.access.get(token)

    async def revoke_token(self, token):
        self.access.clear()
        self.refresh.clear()

    def _issue(self, client, grant):
        from mcp.server.auth.provider import AccessToken, RefreshToken
        from mcp.shared.auth import OAuthToken

        access, refresh = f"access-{secrets.token_hex(16)}", f"refresh-{secrets.token_hex(16)}"
        fields = {"client_id": client.client_id, "scopes": grant.scopes, "resource": grant.resource}
        self.access[access] = AccessToken(token=access, **fields)
        self.refresh[refresh] = RefreshToken(token=refresh, **fields)
        return OAuthToken(
            access_token=access, refresh_token=refresh, expires_in=3600, scope=" ".join(grant.scopes)
        )


def make_server(provider=None, **options):
    from mcp import UrlElicitationRequiredError, types
    from mcp.server.mcpserver import Context, MCPServer
    from pydantic import BaseModel, Field

    server, asked_to_pay = (
        MCPServer("asking", auth_server_provider=provider, log_level="CRITICAL", **options),
        [],
    )

    class Booking(BaseModel):
        guests: Annotated[int, Field(ge=1, le=8, description="How many people are coming")]
        table: Literal["inside", "terrace"] = "inside"
        extras: list[Literal["cake", "flowers"]] = []
        is_quiet: Annotated[bool, Field(title="Do you want a quiet corner?")] = False

    @server.tool()
    async def book(context: Context) -> str:
        answer = await context.elicit("Tell us about your booking.", Booking)
        return json.dumps(answer.data.model_dump()) if answer.action == "accept" else answer.action

    @server.tool()
    async def connect(context: Context) -> str:
        return (await context.elicit_url("Connect your card.", LINK, "1")).action

    @server.tool()
    async def pay() -> str:
        if not asked_to_pay:
            asked_to_pay.append(True)
            link = types.ElicitRequestURLParams(message="Pay first.", url=LINK, elicitation_id="2")
            raise UrlElicitationRequiredError([link])
        return "paid"

    @server.tool()
    async def token(context: Context) -> str:
        return context.request_context.request.headers["authorization"]

    return server


async def over_http():
    import uvicorn
    from mcp.server.auth.settings import AuthSettings, ClientRegistrationOptions, RevocationOptions
    from starlette.responses import JSONResponse

    listener, provider = socket.create_server(("127.0.0.1", 0)), Provider()
    origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
    auth = AuthSettings(
        issuer_url=origin,
        resource_server_url=f"{origin}/mcp",
        required_scopes=["read"],
        client_registration_options=ClientRegistrationOptions(enabled=True),
        revocation_options=RevocationOptions(enabled=True),
    )
    server = make_server(provider, auth=auth)

    @server.custom_route("/forget/{kind}", ["POST"])
    async def forget(request):
        getattr(provider, request.path_params["kind"]).clear()
        return JSONResponse({})

    print(origin, flush=True)
    await uvicorn.Server(uvicorn.Config(server.streamable_http_app(), log_level="critical")).serve([listener])


@contextmanager
def listening():
    """Yield the server's origin. POST to /forget/access or /forget/refresh to make those tokens invalid."""
    with subprocess.Popen([sys.executable, __file__, "--http"], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


if __name__ == "__main__":
    import asyncio

    asyncio.run(over_http() if "--http" in sys.argv else make_server().run_stdio_async())
