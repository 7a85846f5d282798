"""The HTTP API of Prometheus, and of the servers that imitate it."""

import base64
import ssl
import urllib.error
import urllib.request
import zlib
from http import HTTPStatus
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.parse import unquote, urlencode, urlsplit

import orjson

from aftercast.prometheus.errors import PrometheusError, Trouble, omissions, shortened, trouble_of
from aftercast.settings.prometheus import PrometheusSource

#: The most bytes in an answer, uncompressed.
MAX_ANSWER = 64 << 20
#: A little more than the two minutes after which Prometheus gives a query up.
TIMEOUT_SECONDS = 130
#: A longer query is sent by POST. Some proxies let only GET through.
_LONGEST_GET = 2000


class Samples(NamedTuple):
    labels: dict[str, str]
    #: Epoch seconds, and the number as text.
    values: list[tuple[float, str]]
    has_histograms: bool


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the login to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class PrometheusServer:
    def __init__(self, source: PrometheusSource) -> None:
        assert source.url
        self._source, self._url = source, urlsplit(source.url.get_secret_value())
        path = self._url.path.rstrip("/").removesuffix("/api/v1")
        #: Without the login.
        self.address = f"{self._url.scheme}://{self._url.netloc.rpartition('@')[2]}{path}"
        try:
            context = ssl.create_default_context(cafile=source.ca_file)
            if source.cert_file:
                context.load_cert_chain(source.cert_file, source.key_file, password="")
        except OSError as error:
            raise PrometheusError(
                f"cannot use the ca_file, cert_file or key_file: {error.strerror}"
            ) from None
        self._opener = urllib.request.build_opener(urllib.request.HTTPSHandler(context=context), _NoRedirects)
        #: Known once `settled` has been called.
        self.is_victoria_metrics = False

    def settled(self) -> float:
        """The newest time that may be read. It goes by the server's clock, since ours may be ahead.

        VictoriaMetrics gives `time()` as a vector, whose value lags its timestamp by the server's latency
        offset. For steps later than that value it repeats an earlier value, or gives none.
        """
        data = self._ask("query", query="time()")
        try:
            self.is_victoria_metrics = data.get("resultType") == "vector"
            now, complete = data["result"][0]["value"] if self.is_victoria_metrics else data["result"]
            return min(float(now) - self._source.delay, float(complete))
        except (TypeError, KeyError, IndexError, ValueError, AttributeError):
            raise self._foreign() from None

    def range(self, query: str, start: int, end: int, step: int) -> list[Samples]:
        """Both ends are included."""
        form: dict[str, object] = {"query": query, "start": start, "end": end, "step": step}
        if self.is_victoria_metrics:
            # Its cache can lack samples that came late. And where start equals end, its later versions look
            # back for a sample by only one step, not by the scrape interval.
            form |= {"nocache": 1, "end": end + 0.5}
        data = self._ask("query_range", **form)
        try:
            return [
                Samples(
                    {str(key): str(text) for key, text in one["metric"].items()},
                    [(float(ts), str(value)) for ts, value in one.get("values") or ()],
                    "histograms" in one,
                )
                for one in data["result"] or ()
            ]
        except (TypeError, KeyError, ValueError, AttributeError):
            raise self._foreign() from None

    def _ask(self, route: str, **parameters: object) -> Any:
        status, headers, body = self._fetch(f"{self.address}/api/v1/{route}", urlencode(parameters))
        try:
            answer = orjson.loads(body)
        except orjson.JSONDecodeError:
            answer = None
        answer = answer if isinstance(answer, dict) else {}
        if status == HTTPStatus.OK and answer.get("status") == "success":
            missing = omissions(map(str, answer.get("warnings") or ()))
            if (missing or answer.get("isPartial")) and not self._source.accept_partial:
                cause = shortened("; ".join(missing)) or "some of its stores did not answer"
                raise PrometheusError(
                    f"the answer is partial ({cause}); accept_partial would take it", Trouble.PASSING
                )
            return answer.get("data")
        if status == HTTPStatus.OK and "error" not in answer:
            raise self._foreign()
        cause = str(
            answer.get("error") or headers.get("Location") or body[:200].decode(errors="replace").strip()
        )
        wait = headers.get("Retry-After", "")
        message = f"{self.address} answers {status}: {shortened(cause)}"
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            advice = "Put a user and password in the URL, or give --token-file"
            message = f"{self.address} refuses the login ({status}). {advice}"
        trouble = trouble_of(status, str(answer.get("errorType")), cause)
        raise PrometheusError(message, trouble, int(wait[:6]) if wait.isdecimal() else 0)

    def _fetch(self, url: str, form: str) -> tuple[int, Any, bytes]:
        short = len(form) <= _LONGEST_GET
        # With `nocache`, VictoriaMetrics' `time()` would not show its latency offset.
        given = [pair for pair in self._url.query.split("&") if not pair.startswith("nocache=")]
        query = "&".join(filter(None, [*given, form * short]))
        request = urllib.request.Request(f"{url}?{query}", None if short else form.encode(), self._headers())
        try:
            try:
                response = self._opener.open(request, timeout=TIMEOUT_SECONDS)
            except urllib.error.HTTPError as refusal:
                response = refusal
            with response:
                body = response.read(MAX_ANSWER + 1)
                whole = len(body) > MAX_ANSWER or not response.length
            if response.headers.get("Content-Encoding") == "gzip" and len(body) <= MAX_ANSWER:
                body = (inflater := zlib.decompressobj(wbits=31)).decompress(body, MAX_ANSWER + 1)
                whole = inflater.eof
        except (OSError, HTTPException, zlib.error) as error:
            cause = getattr(error, "reason", error) if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                advice = "Name the authority that signed it with --ca-file"
                raise PrometheusError(
                    f"the certificate of {self.address} fails: {cause.verify_message}. {advice}"
                ) from None
            trouble = Trouble.TIMEOUT if isinstance(error, TimeoutError) else Trouble.PASSING
            raise PrometheusError(f"cannot reach {self.address}: {cause}", trouble) from None
        if len(body) > MAX_ANSWER:
            raise PrometheusError(f"the answer has over {MAX_ANSWER >> 20} MiB", Trouble.DECLINED)
        if not whole:
            raise PrometheusError(f"the answer of {self.address} was cut short", Trouble.PASSING)
        return response.status, response.headers, body

    def _headers(self) -> dict[str, str]:
        source, headers = self._source, {"Accept-Encoding": "gzip", "User-Agent": "aftercast"}
        token = source.token.get_secret_value() if source.token else None
        try:
            token = source.token_file.read_text("utf-8-sig", "replace") if source.token_file else token
        except OSError as error:
            raise PrometheusError(f"cannot read the token in {source.token_file}: {error.strerror}") from None
        if token is not None:
            if not (token := token.strip()) or not (token.isascii() and token.isprintable()):
                raise PrometheusError("the token must be one line of ASCII")
            headers["Authorization"] = f"Bearer {token}"
        elif self._url.username is not None:
            login = f"{unquote(self._url.username)}:{unquote(self._url.password or '')}"
            headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        return headers | ({"X-Scope-OrgID": source.tenant} if source.tenant else {})

    def _foreign(self) -> PrometheusError:
        return PrometheusError(
            f"{self.address} does not answer as Prometheus does. Give the URL before /api/v1"
        )
