// Wakelog from Java 17 or later, through `agents run --jsonl`. Copy this file; it needs no library.
// JSON values are Map, List, String, BigDecimal, Boolean and null.
//
// Try it:  java Wakelog.java "What is the weather in Oslo?"

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.Writer;
import java.math.BigDecimal;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;

/** One {@code agents} process. It makes one call at a time. */
public class Wakelog implements AutoCloseable {
  /** The code of a tool. The model is told what it throws. */
  public interface Function {
    Object call(Map<?, ?> input) throws Exception;
  }

  /** A call that was refused. A run that fails is a response, with the status "failed". */
  public static class Refusal extends IOException {
    public final String code;

    Refusal(Map<?, ?> data) {
      super((String) data.get("message"));
      code = (String) data.get("code");
    }
  }

  public Consumer<Map<?, ?>> onEvent = event -> {};
  private final Process process;
  private final Writer calls;
  private final BufferedReader events;

  /** Starts the command, with any more flags of {@code agents run}. */
  public Wakelog(String command, String... flags) throws IOException {
    var words = new ArrayList<>(List.of(command, "run", "--jsonl"));
    words.addAll(List.of(flags));
    process = new ProcessBuilder(words).redirectError(ProcessBuilder.Redirect.INHERIT).start();
    calls = process.outputWriter(UTF_8);
    events = process.inputReader(UTF_8);
  }

  /** Calls any method, and gives the run's response. */
  public Map<?, ?> call(String method, Map<String, ?> params) throws IOException {
    calls.write(Json.write(Map.of("method", method, "params", params)) + "\n");
    calls.flush();
    for (String line; (line = events.readLine()) != null; ) {
      var event = (Map<?, ?>) new Json(line).read();
      var data = (Map<?, ?>) event.get("data");
      if (event.get("type").equals("result")) return data;
      if (event.get("type").equals("error")) throw new Refusal(data);
      onEvent.accept(event);
    }
    throw new IOException("The agents process has ended. Its standard error says why.");
  }

  /** Runs a task until it ends or pauses for anything but one of the functions, by tool name. */
  public Map<?, ?> run(Map<String, ?> options, Map<String, Function> functions) throws IOException {
    var response = call("run", options);
    while (((Map<?, ?>) response.get("meta")).get("pendingToolCall") instanceof Map<?, ?> pending) {
      var function = functions.get(pending.get("toolName"));
      if (!pending.get("kind").equals("tool") || function == null) break;

      var answer = new LinkedHashMap<String, Object>();
      answer.put("runId", response.get("runId"));
      answer.put("requestId", pending.get("requestId"));
      try {
        answer.put("result", function.call((Map<?, ?>) pending.get("input")));
      } catch (Exception error) {
        answer.put("error", error.getMessage() == null ? error.toString() : error.getMessage());
      }
      response = call("resume", answer);
    }
    return response;
  }

  @Override
  public void close() throws IOException {
    calls.close();
    process.onExit().join();
  }

  /** It trusts what it reads to be JSON, so commas and colons count as white space. */
  private static class Json {
    private final String source;
    private int at;

    Json(String source) {
      this.source = source;
    }

    static String write(Object value) {
      if (value == null || value instanceof Boolean || value instanceof Number) return "" + value;
      if (value instanceof Collection<?> items)
        return items.stream().map(Json::write).collect(joining(",", "[", "]"));
      if (value instanceof Map<?, ?> fields)
        return fields.entrySet().stream()
            .map(field -> write(field.getKey().toString()) + ":" + write(field.getValue()))
            .collect(joining(",", "{", "}"));

      var text = new StringBuilder("\"");
      for (char each : value.toString().toCharArray()) {
        boolean isPlain = each >= ' ' && each != '"' && each != '\\';
        text.append(isPlain ? each : String.format("\\u%04x", (int) each));
      }
      return text.append('"').toString();
    }

    Object read() {
      char first = upcoming();
      int start = at++;
      if (first == '"') return readText();
      if (first == '[' || first == '{') {
        var items = new ArrayList<>();
        while ("]}".indexOf(upcoming()) < 0) items.add(read());
        at++;
        if (first == '[') return items;
        var fields = new LinkedHashMap<>();
        for (int key = 0; key < items.size(); key += 2) fields.put(items.get(key), items.get(key + 1));
        return fields;
      }
      while (" ,]}".indexOf(source.charAt(at)) < 0) at++;
      String word = source.substring(start, at);
      return switch (word) {
        case "null" -> null;
        case "true", "false" -> Boolean.valueOf(word);
        default -> new BigDecimal(word);
      };
    }

    private char upcoming() {
      while (" ,:".indexOf(source.charAt(at)) >= 0) at++;
      return source.charAt(at);
    }

    private String readText() {
      var text = new StringBuilder();
      for (char each; (each = source.charAt(at++)) != '"'; text.append(each)) {
        if (each != '\\') continue;
        each = source.charAt(at++);
        if (each == 'u') each = (char) Integer.parseInt(source.substring(at, at += 4), 16);
        else if ("btnfr".indexOf(each) >= 0) each = "\b\t\n\f\r".charAt("btnfr".indexOf(each));
      }
      return text.toString();
    }
  }

  public static void main(String[] words) throws IOException {
    Function weather =
        input -> {
          if (input.get("city").equals("Atlantis")) throw new Exception("no such city");
          return Map.of("city", input.get("city"), "celsius", 21.5);
        };
    var parameters =
        Map.of("properties", Map.of("city", Map.of("type", "string")), "required", List.of("city"));
    var tool =
        Map.of("name", "weather", "description", "The weather in a city.", "parameters", parameters);

    try (var agents = new Wakelog("agents")) {
      agents.onEvent = event -> System.err.println(event.get("type"));
      var options = Map.of("task", String.join(" ", words), "tools", List.of(tool));
      var response = agents.run(options, Map.of("weather", weather));
      if (!response.get("status").equals("done"))
        throw new IOException("The run is " + response.get("status") + ": " + response.get("errors"));
      System.out.println(response.get("data"));
    }
  }
}
