// Runs one real Elasticsearch node from its server library, and prints its URL.
//
// The library comes without the module that opens sockets. This file supplies one over the JDK's
// HTTP server; routing, searches, refreshes and every byte of a body are Elasticsearch's own.

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.function.Supplier;
import org.elasticsearch.Version;
import org.elasticsearch.action.ActionListener;
import org.elasticsearch.cluster.node.DiscoveryNode;
import org.elasticsearch.common.bytes.BytesArray;
import org.elasticsearch.common.bytes.BytesReference;
import org.elasticsearch.common.io.stream.NamedWriteableRegistry;
import org.elasticsearch.common.network.CloseableChannel;
import org.elasticsearch.common.network.NetworkService;
import org.elasticsearch.common.settings.Settings;
import org.elasticsearch.common.util.BigArrays;
import org.elasticsearch.common.util.PageCacheRecycler;
import org.elasticsearch.common.xcontent.NamedXContentRegistry;
import org.elasticsearch.env.Environment;
import org.elasticsearch.http.AbstractHttpServerTransport;
import org.elasticsearch.http.HttpChannel;
import org.elasticsearch.http.HttpRequest;
import org.elasticsearch.http.HttpResponse;
import org.elasticsearch.http.HttpServerChannel;
import org.elasticsearch.http.HttpServerTransport;
import org.elasticsearch.indices.breaker.CircuitBreakerService;
import org.elasticsearch.node.Node;
import org.elasticsearch.node.NodeValidationException;
import org.elasticsearch.plugins.NetworkPlugin;
import org.elasticsearch.plugins.Plugin;
import org.elasticsearch.rest.RestRequest;
import org.elasticsearch.rest.RestStatus;
import org.elasticsearch.threadpool.ThreadPool;
import org.elasticsearch.transport.TcpChannel;
import org.elasticsearch.transport.TcpServerChannel;
import org.elasticsearch.transport.TcpTransport;
import org.elasticsearch.transport.Transport;

public final class ElasticNode extends Node {
    private ElasticNode(Settings settings) {
        super(new Environment(settings, null), List.of(Network.class), true);
    }

    /** Takes the folder for the node's data. */
    public static void main(String[] arguments) throws NodeValidationException {
        System.setProperty("sun.net.httpserver.nodelay", "true");
        Settings settings = Settings.builder()
                .put("path.home", arguments[0])
                .put("node.name", "test")
                .put("network.host", "127.0.0.1")
                .put("http.port", 0)
                .put("http.type", "jdk")
                .put("transport.type", "none")
                .put("discovery.type", "single-node")
                .put("cluster.routing.allocation.disk.threshold_enabled", false)
                .build();
        Node node = new ElasticNode(settings).start();
        HttpServerTransport http = node.injector().getInstance(HttpServerTransport.class);
        System.out.println("http://" + http.boundAddress().publishAddress());
    }

    public static final class Network extends Plugin implements NetworkPlugin {
        @Override
        public Map<String, Supplier<Transport>> getTransports(Settings settings, ThreadPool pool,
                PageCacheRecycler pages, CircuitBreakerService breakers,
                NamedWriteableRegistry names, NetworkService network) {
            // A lone node calls itself without a socket.
            return Map.of("none", () -> new TcpTransport(
                    "none", settings, Version.CURRENT, pool, pages, breakers, names, network) {
                @Override
                protected void doStart() {
                    profileSettings.forEach(this::bindServer);
                }

                @Override
                protected TcpServerChannel bind(String profile, InetSocketAddress address) {
                    return new Listener(address);
                }

                @Override
                protected TcpChannel initiateChannel(DiscoveryNode other) throws IOException {
                    throw new IOException("this node has no peers");
                }

                @Override
                protected void stopInternal() {}
            });
        }

        @Override
        public Map<String, Supplier<HttpServerTransport>> getHttpTransports(Settings settings,
                ThreadPool pool, BigArrays arrays, PageCacheRecycler pages,
                CircuitBreakerService breakers, NamedXContentRegistry names,
                NetworkService network, HttpServerTransport.Dispatcher router) {
            return Map.of("jdk", () -> new AbstractHttpServerTransport(
                    settings, network, arrays, pool, names, router) {
                @Override
                protected void doStart() {
                    bindServer();
                }

                @Override
                protected HttpServerChannel bind(InetSocketAddress address) throws IOException {
                    HttpServer server = HttpServer.create(address, 0);
                    server.setExecutor(Executors.newFixedThreadPool(4));
                    server.createContext("/", exchange -> {
                        Call call = new Call(exchange);
                        incomingRequest(call, call);
                    });
                    server.start();
                    return new Listener(server.getAddress());
                }

                @Override
                protected void stopInternal() {}
            });
        }
    }

    private abstract static class Channel implements CloseableChannel {
        private final CompletableFuture<Void> closed = new CompletableFuture<>();

        @Override
        public void close() {
            closed.complete(null);
        }

        @Override
        public void addCloseListener(ActionListener<Void> listener) {
            closed.thenAccept(listener::onResponse);
        }

        @Override
        public boolean isOpen() {
            return !closed.isDone();
        }
    }

    private static final class Listener extends Channel
            implements TcpServerChannel, HttpServerChannel {
        private final InetSocketAddress address;

        Listener(InetSocketAddress address) {
            this.address = address;
        }

        @Override
        public String getProfile() {
            return "default";
        }

        @Override
        public InetSocketAddress getLocalAddress() {
            return address;
        }
    }

    private record Reply(RestStatus status, byte[] body, Map<String, String> headers)
            implements HttpResponse {
        @Override
        public void addHeader(String name, String value) {
            headers.merge(name, value, (first, second) -> first + ", " + second);
        }

        @Override
        public boolean containsHeader(String name) {
            return headers.containsKey(name);
        }
    }

    /** One request, and the way back for its answer. */
    private static final class Call extends Channel implements HttpRequest, HttpChannel {
        private final HttpExchange exchange;
        private final BytesReference body;

        Call(HttpExchange exchange) throws IOException {
            this.exchange = exchange;
            body = new BytesArray(exchange.getRequestBody().readAllBytes());
        }

        @Override
        public RestRequest.Method method() {
            return RestRequest.Method.valueOf(exchange.getRequestMethod());
        }

        @Override
        public String uri() {
            return exchange.getRequestURI().toString();
        }

        @Override
        public BytesReference content() {
            return body;
        }

        @Override
        public Map<String, List<String>> getHeaders() {
            return exchange.getRequestHeaders();
        }

        @Override
        public List<String> strictCookies() {
            return List.of();
        }

        @Override
        public HttpVersion protocolVersion() {
            return HttpVersion.HTTP_1_1;
        }

        @Override
        public HttpRequest removeHeader(String name) {
            exchange.getRequestHeaders().remove(name);
            return this;
        }

        @Override
        public HttpResponse createResponse(RestStatus status, BytesReference content) {
            return new Reply(status, BytesReference.toBytes(content), new HashMap<>());
        }

        @Override
        public void sendResponse(HttpResponse response, ActionListener<Void> listener) {
            Reply reply = (Reply) response;
            reply.headers().forEach(exchange.getResponseHeaders()::set);
            int length = reply.body().length;
            try (exchange) {
                exchange.sendResponseHeaders(reply.status().getStatus(), length == 0 ? -1 : length);
                if (length > 0) {
                    exchange.getResponseBody().write(reply.body());
                }
            } catch (IOException error) {
                listener.onFailure(error);
                return;
            }
            listener.onResponse(null);
        }

        @Override
        public InetSocketAddress getLocalAddress() {
            return exchange.getLocalAddress();
        }

        @Override
        public InetSocketAddress getRemoteAddress() {
            return exchange.getRemoteAddress();
        }
    }
}
