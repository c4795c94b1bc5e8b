// Drives SolrJ: reads one command a line, with tabs between its words, and prints one line for each.

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.Scanner;
import java.util.stream.Collectors;
import org.apache.solr.client.solrj.SolrQuery;
import org.apache.solr.client.solrj.SolrRequest;
import org.apache.solr.client.solrj.SolrServerException;
import org.apache.solr.client.solrj.impl.HttpSolrClient;
import org.apache.solr.client.solrj.impl.XMLResponseParser;
import org.apache.solr.client.solrj.request.RequestWriter;
import org.apache.solr.client.solrj.request.UpdateRequest;
import org.apache.solr.client.solrj.response.QueryResponse;
import org.apache.solr.common.SolrException;
import org.apache.solr.common.SolrInputDocument;
import org.apache.solr.common.params.SolrParams;
import org.apache.solr.common.util.NamedList;

public final class SolrJ {
    private SolrJ() {}

    public static void main(String[] arguments) throws IOException {
        Scanner input = new Scanner(System.in, StandardCharsets.UTF_8);
        while (input.hasNextLine()) {
            String[] words = input.nextLine().split("\t");
            try (HttpSolrClient client = connect(words[0], words[1])) {
                System.out.println(run(client, words));
            } catch (SolrException | SolrServerException error) {
                System.out.println("failed: " + error.toString().replace('\n', ' '));
            }
        }
    }

    private static HttpSolrClient connect(String url, String format) {
        HttpSolrClient client = new HttpSolrClient.Builder(url).withSocketTimeout(30_000).build();
        if (format.equals("xml")) {
            client.setParser(new XMLResponseParser());
            client.setRequestWriter(new RequestWriter());
        }
        return client;
    }

    /** The words are a URL, a format, the name of a command, and its arguments. */
    private static String run(HttpSolrClient client, String[] words)
            throws IOException, SolrServerException {
        switch (words[2]) {
            case "search" -> {
                SolrQuery query = new SolrQuery(words[4]);
                if (words.length > 5) {
                    query.set("omitHeader", words[5]);
                }
                return describe(client.query(query, SolrRequest.METHOD.valueOf(words[3])));
            }
            case "add" -> client.add(document(words), Integer.parseInt(words[5]));
            case "add-one" -> new UpdateRequest()
                    .add(document(words), Integer.valueOf(words[5]))
                    .process(client);
            case "commit" -> client.commit();
            case "ping" -> client.ping();
            default -> throw new IllegalArgumentException("unknown command " + words[2]);
        }
        return "ok";
    }

    private static SolrInputDocument document(String[] words) {
        return new SolrInputDocument("id", words[3], "title", words[4], "owner", "ann");
    }

    /** The ids, then what the header says, as in "1,2 partial q=tea". */
    private static String describe(QueryResponse answer) {
        String ids = answer.getResults().stream()
                .map(document -> document.get("id").toString())
                .collect(Collectors.joining(","));
        NamedList<?> header = answer.getHeader();
        if (header == null) {
            return ids;
        }
        SolrParams echo = ((NamedList<?>) header.get("params")).toSolrParams();
        String partial = header.get("partialResults") == null ? "" : " partial";
        return ids + partial + " q=" + echo.get("q");
    }
}
