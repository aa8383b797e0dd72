"""One session with a server, on asyncua. It can read and browse, and do nothing else.

asyncua's `connect` is not used: it adds a watchdog that reads a node each second, outside the budget, and hangs up
on a server that takes a second to answer.
"""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import product
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua import ua_binary
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from edged_drivers.errors import SetupError
from edged_drivers.opc_ua.failures import ServerError, explain_error, explain_status
from edged_drivers.opc_ua.nodes import Node
from edged_drivers.opc_ua.settings import OpcUaSettings
from edged_drivers.opc_ua.trust import Identity, Trust, split_chain
from edged_drivers.opc_ua.values import Answer
from edged_drivers.shared.connecting.credentials import read_password

SESSION_TIMEOUT = 30.0
"""Short, since a PLC has few sessions and keeps an abandoned one for this long."""
CLOSE_WITHIN = 1.0
LARGEST_ANSWER = 8 * 2**20
REFERENCES_A_BROWSE = 200
MOST_EMPTY_PAGES = 1000
"""A server that is short of time may send a page with no references, and go on in the next."""
NO_TIME_STAMP = 1601
"""The year of a time stamp of zero."""
CURRENT_POLICIES = ("Aes256_Sha256_RsaPss", "Basic256Sha256", "Aes128_Sha256_RsaOaep")
MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
NAMESPACES = Node(0, ObjectIds.Server_NamespaceArray)
MOST_NODES_A_READ = Node(0, ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)

# Its lines would break the JSON log, and at the debug level they hold passwords.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
logging.getLogger("asyncua").propagate = False


def _unpack_array(vtype: ua.VariantType, data: Any, unpack: Any = ua_binary.unpack_uatype_array) -> Any:
    # Nulls take no bytes, so five damaged ones could have asyncua build a list of two billion.
    if vtype == ua.VariantType.Null and int.from_bytes(data.copy().read(4), "little", signed=True) > 0:
        raise ValueError("an array of nulls")
    return unpack(vtype, data)


ua_binary.unpack_uatype_array = _unpack_array


def node_id(node: Node) -> ua.NodeId:
    return ua.NodeId(node.identifier, node.namespace)  # type: ignore[arg-type]


def _policy_name(uri: str | None) -> str:
    return (uri or "None").rpartition("#")[2]


def _answer(result: ua.DataValue) -> Answer:
    status, variant = result.StatusCode or ua.StatusCode(), result.Value or ua.Variant()
    stamp = (
        result.SourceTimestamp
        if result.SourceTimestamp and result.SourceTimestamp.year > NO_TIME_STAMP
        else None
    )
    # The low half holds flags, with which asyncua would not know the code's name.
    name = ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000)).name
    return Answer(variant.Value, variant.VariantType.name, name, status.is_good(), stamp)


class Session:
    """Every failure is a ServerError."""

    def __init__(self, settings: OpcUaSettings, name: str) -> None:
        """Reads the password and the certificates, so it blocks."""
        self.namespaces: list[str] = []
        self.most_nodes = settings.max_nodes
        self.last_used = time.monotonic()
        self._settings = settings
        try:
            self._password = (read_password(settings) or b"").decode()
            self._trust = Trust(settings)
            self._identity = Identity(settings.cert_file, settings.key_file) if settings.cert_file else None
        except SetupError as error:
            raise ServerError(str(error)) from None
        except UnicodeDecodeError:
            raise ServerError("the password is not UTF-8; check its source") from None
        self._timeout = max(settings.connect_timeout, settings.timeout)
        self._client = client = Client(settings.url, self._timeout)
        client.name = client.description = name
        client.product_uri = "urn:edged"
        client.application_uri = self._identity.uri if self._identity else "urn:edged:client"
        client.session_timeout = round(1000 * SESSION_TIMEOUT)
        client.max_messagesize = LARGEST_ANSWER
        self._turn = asyncio.Lock()
        self._requests = 0
        self._idle = asyncio.Event()
        self._idle.set()
        self._greeted = self._securing = False
        self._received = 0
        self._renewed = self.last_used

    @property
    def is_open(self) -> bool:
        protocol = self._client.uaclient.protocol
        return protocol is not None and not protocol.is_closed

    @property
    def idle_limit(self) -> float:
        """The longest that the session should go unused."""
        return min(SESSION_TIMEOUT, self._client.session_timeout / 1000) / 3

    async def open(self) -> None:
        client, settings = self._client, self._settings
        with self._explained():
            endpoint = await self._connect()
            await client.create_session()
            self._securing = False
            if settings.username:
                self._guard_password(endpoint)
            await client.activate_session(settings.username, self._password)
        await self.read_namespaces()
        (limit,) = await self.read([(MOST_NODES_A_READ, None)])
        if limit.is_good and isinstance(limit.value, int) and limit.value > 0:
            self.most_nodes = min(self.most_nodes, limit.value)

    async def close(self) -> None:
        try:
            with suppress(Exception):
                async with asyncio.timeout(CLOSE_WITHIN):
                    await self._client.close_session()
            with suppress(Exception):
                await self._client.close_secure_channel()
        finally:
            self._client.disconnect_socket()

    async def renew_if_due(self) -> None:
        """A channel's keys are replaced at three quarters of their lifetime."""
        if time.monotonic() > self._renewed + 0.75 * max(1.0, self._client.secure_channel_timeout / 1000):
            # No answer may be on its way while the keys change. Each request ends by its own timeout.
            async with self._turn:
                await self._idle.wait()
                with self._explained():
                    self._received = 0
                    await self._client.open_secure_channel(renew=True)
            self._renewed = time.monotonic()

    async def read_namespaces(self) -> None:
        (answer,) = await self.read([(NAMESPACES, None)])
        uris = [str(uri or "") for uri in answer.value] if isinstance(answer.value, list) else []
        if answer.is_good and uris != self.namespaces:
            self.namespaces = uris

    async def read(
        self,
        nodes: Sequence[tuple[Node, int | None]],
        attribute: int = AttributeIds.Value,
        max_age: float = 0,
    ) -> list[Answer]:
        """One request, for nodes by namespace index, each perhaps with an index into its array."""
        items = [
            ua.ReadValueId(
                node_id(node), ua.IntegerId(attribute), None if index is None else ua.NumericRange(index)
            )
            for node, index in nodes
        ]
        # With both time stamps, asyncua would decode the picoseconds of one as part of the other.
        parameters = ua.ReadParameters(ua.Duration(1000 * max_age), ua.TimestampsToReturn.Source, items)
        async with self._request():
            results = await self._client.uaclient.read(parameters)
            self.last_used = time.monotonic()
            # Only its place says whose a result is.
            return [_answer(result) for result, _ in zip(results, nodes, strict=True)]

    async def children(self, node: Node) -> AsyncGenerator[ua.ReferenceDescription, None]:
        """The objects and variables directly under a node."""
        wanted = ua.BrowseDescription(
            NodeId=node_id(node),
            ReferenceTypeId=node_id(Node(0, ObjectIds.HierarchicalReferences)),
            IncludeSubtypes=True,
            NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
            ResultMask=ua.UInt32(ua.BrowseResultMask.All),
        )
        services, more, empty_pages = self._client.uaclient, None, 0
        while empty_pages < MOST_EMPTY_PAGES:
            async with self._request():
                (result,) = await (
                    services.browse_next(ua.BrowseNextParameters(False, [more]))
                    if more
                    else services.browse(
                        ua.BrowseParameters(ua.ViewDescription(), ua.Counter(REFERENCES_A_BROWSE), [wanted])
                    )
                )
                result.StatusCode.check()
            for reference in result.References or ():
                yield reference
            if not (more := result.ContinuationPoint):
                return
            empty_pages = 0 if result.References else empty_pages + 1
        raise ServerError(f"the server at {self._settings.url} lists {node} without end", "BadNoData")

    @asynccontextmanager
    async def _request(self) -> AsyncIterator[None]:
        """Several may be out at once, but none starts while the keys change."""
        async with self._turn:
            self._received = 0
            self._requests += 1
            self._idle.clear()
        try:
            with self._explained():
                async with asyncio.timeout(self._timeout):
                    yield
        finally:
            self._requests -= 1
            if not self._requests:
                self._idle.set()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ServerError:
            raise
        except UaStatusCodeError as error:
            status = ua.StatusCode(ua.UInt32(error.code)).name
            raise ServerError(explain_status(self._settings, status), status) from None
        except Exception as error:
            if self._received > LARGEST_ANSWER:
                too_long = (
                    f"the server at {self._settings.url} sent more than {LARGEST_ANSWER >> 20} MiB at once"
                )
                raise ServerError(too_long, "BadResponseTooLarge") from None
            status = "BadTimeout" if isinstance(error, TimeoutError) else ""
            raise ServerError(explain_error(self._settings, error, self._securing), status) from None

    async def _open_channel(self) -> None:
        await self._client.connect_socket()
        protocol = self._client.uaclient.protocol
        assert protocol is not None
        receive = protocol.data_received

        def receive_within_limit(data: bytes) -> None:
            # asyncua would gather a chunk of any length that its header claims.
            self._received += len(data)
            if self._received <= LARGEST_ANSWER:
                receive(data)
            elif protocol.transport:
                protocol.transport.abort()

        protocol.data_received = receive_within_limit  # type: ignore[method-assign]
        await self._client.send_hello()
        self._greeted = True
        await self._client.open_secure_channel()
        self._renewed = time.monotonic()

    def _choose(self, endpoints: Sequence[ua.EndpointDescription]) -> ua.EndpointDescription:
        settings = self._settings
        offered = {
            (mode, _policy_name(endpoint.SecurityPolicyUri)): endpoint
            for endpoint in reversed(endpoints)
            for mode in MODES
            if MODES[mode] == endpoint.SecurityMode and (endpoint.EndpointUrl or "").startswith("opc.tcp")
        }
        policies = (
            ["None"]
            if settings.mode == "none"
            else [settings.policy]
            if settings.policy
            else CURRENT_POLICIES
        )
        chosen = next((offered[key] for name in policies if (key := (settings.mode, name)) in offered), None)
        if chosen is None:
            offers = (
                ", ".join(f"{mode} with {policy:.40}" for mode, policy in sorted(offered)[:20]) or "nothing"
            )
            mend = (
                "set `security` and `policy`" if settings.cert_file else "give a `cert_file` and `key_file`"
            )
            raise ServerError(
                f"the server at {settings.url} does not offer this security, only {offers}; {mend}"
            )
        kind = ua.UserTokenType.UserName if settings.username else ua.UserTokenType.Anonymous
        if chosen.UserIdentityTokens and all(token.TokenType != kind for token in chosen.UserIdentityTokens):
            mend = "takes no user name; leave out `username`" if settings.username else "wants a `username`"
            raise ServerError(f"the server at {settings.url} {mend} and the password")
        return chosen

    async def _connect(self) -> ua.EndpointDescription:
        """Opens the channel that the config asks for. The server's endpoints are asked over an unsecured one."""
        settings, identity = self._settings, self._identity if self._settings.mode != "none" else None
        try:
            with self._explained():
                await self._open_channel()
        except ServerError as error:
            # A server with no None policy says so, or hangs up once it has greeted the client.
            if not (error.status.startswith("BadSecurity") or (self._greeted and not error.status)):
                raise
            if not (identity and self._trust.pinned):
                keys = (
                    "`server_cert_file`"
                    if identity
                    else "`server_cert_file`, and a `cert_file` and `key_file`"
                )
                raise ServerError(
                    f"the server at {settings.url} takes no unsecured connection, not even to show its "
                    f"certificate; give that as {keys}"
                ) from None
            await self._secure_unasked(identity)
            return self._choose(await self._client.get_endpoints())
        endpoint = self._choose(await self._client.get_endpoints())
        if identity:
            self._trust.check(endpoint.ServerCertificate)
            await self._client.close_secure_channel()
            await self._secure(endpoint.ServerCertificate, _policy_name(endpoint.SecurityPolicyUri), identity)
        return endpoint

    async def _secure_unasked(self, identity: Identity) -> None:
        """Tries each trusted certificate with each policy that the config allows."""
        policies = [self._settings.policy] if self._settings.policy else CURRENT_POLICIES
        failures = []
        for certificate, policy in product(self._trust.pinned, policies):
            try:
                with self._explained():
                    return await self._secure(certificate, policy, identity)
            except ServerError as error:
                failures.append(error)
        # Where the policy was offered, the server went on to say what else is wrong.
        failure = min(failures, key=lambda error: error.status.startswith("BadSecurityPolicy"))
        raise ServerError(f"{failure}, and check `server_cert_file`", failure.status)

    async def _secure(
        self, certificate: x509.Certificate | bytes | None, policy: str, identity: Identity
    ) -> None:
        """Only the holder of the certificate's key can open the new channel."""
        client = self._client
        client.disconnect_socket()
        await asyncio.sleep(0)  # asyncua would take the old socket's end for that of the new one
        client.security_policy = getattr(security_policies, f"SecurityPolicy{policy.replace('_', '')}")(
            certificate,
            identity.certificate,
            identity.key,
            MODES[self._settings.mode],
            host_cert_chain=identity.issuers,
        )
        client.uaclient.set_security(client.security_policy)
        self._securing = True
        await self._open_channel()

    def _guard_password(self, endpoint: ua.EndpointDescription) -> None:
        settings = self._settings
        in_clear = (
            _policy_name(self._client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri) == "None"
        )
        if in_clear and settings.mode != "encrypt" and settings.verify:
            raise ServerError(
                f"the server at {settings.url} would take the password in the clear; "
                'use `security = "encrypt"`, or allow it with `verify = false`'
            )
        if settings.mode != "none" or in_clear:
            return
        # The password is about to be encrypted for whoever holds this certificate. Over an unsecured channel
        # a server may show it only with the endpoint.
        policy = self._client.security_policy
        if not (chain := policy.peer_certificate or endpoint.ServerCertificate):
            raise ServerError(
                f"the server at {settings.url} shows no certificate to encrypt the password for; "
                "give it one, or give this client a `cert_file` and `key_file`"
            )
        self._trust.check(chain)
        policy.peer_certificate = split_chain(chain)[0].public_bytes(Encoding.DER)
