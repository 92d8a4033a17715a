// Prints vectors.jsonl: what Druid 38 and DataSketches 4.2 make of inputs that the corpus lacks.
//
//   java -cp "DRUID/lib/*:DRUID/extensions/druid-datasketches/*:DRUID/extensions/druid-histogram/*:DRUID/extensions/druid-stats/*" Vectors.java
//
// It calls the sketch classes as Druid's aggregators do. A line has the `metric`, and its input:
// `values`, a `series` (see `series` below) or `stored` sketches. Java's answers are the `bytes`
// (absent where they are random or in no set order), the `finalized` value, and some queries.

import com.google.common.hash.Hashing;
import java.nio.ByteBuffer;
import java.util.*;
import java.util.function.*;
import java.util.stream.*;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.datasketches.kll.*;
import org.apache.datasketches.quantiles.*;
import org.apache.datasketches.theta.*;
import org.apache.datasketches.tuple.arrayofdoubles.*;
import org.apache.druid.hll.HyperLogLogCollector;
import org.apache.druid.query.aggregation.histogram.*;
import org.apache.druid.query.aggregation.histogram.FixedBucketsHistogram.OutlierHandlingMode;
import org.apache.druid.query.aggregation.variance.*;

import static java.nio.charset.StandardCharsets.UTF_8;

public class Vectors {
  record Input(String key, Object json, List<?> values) {}

  static final List<Input> KEYS = List.of(
      values(), values("one"), values("", "a", "東京", "𝒳", "a"), values(0L, -1L, Long.MAX_VALUE),
      values(0.0, -0.0, 1.5, 1e10, 1e-4), values(1L, 1.0, "1", List.of(1L, 2.5, "x")),
      series("strings", 0, 20), series("longs", 0, 300), series("strings", 0, 30000));

  public static void main(String[] arguments) {
    hyperUnique();
    theta();
    hll();
    tuple();
    quantiles();
    variance();
    approximateHistogram();
    fixedHistogram();
  }

  static HyperLogLogCollector hyperUnique(Input input) {
    var all = HyperLogLogCollector.makeLatestCollector();
    keys(input).forEach(key -> {
      var one = HyperLogLogCollector.makeLatestCollector();
      one.add(Hashing.murmur3_128().hashBytes(key.toString().getBytes(UTF_8)).asBytes());
      all.fold(one);
    });
    return all;
  }

  static void hyperUnique() {
    for (var input : KEYS) {
      var sketch = hyperUnique(input);
      print(map("type", "hyperUnique"), input, "bytes", sketch.toByteArray(),
          "finalized", HyperLogLogCollector.estimateByteBuffer(sketch.toByteBuffer()));
    }
    var union = HyperLogLogCollector.makeLatestCollector();
    var parts = new ArrayList<byte[]>(List.of(new byte[] {0, 0, 2, 0, 9, 0x30, 1, 4, 2})); // version 0
    for (int end : new int[] {50, 5000, 90000, 30000}) {
      parts.add(hyperUnique(series("longs", end / 3, end)).toByteArray());
    }
    parts.forEach(part -> union.fold(ByteBuffer.wrap(part)));
    print(map("type", "hyperUnique", "isInputHyperUnique", true), stored(parts),
        "bytes", union.toByteArray(), "finalized", union.estimateCardinality());
  }

  static UpdateSketch theta(int size, Input input) {
    var sketch = UpdateSketch.builder().setNominalEntries(size).build();
    keys(input).forEach(key -> {
      if (key instanceof Long number) sketch.update(number);
      else if (key instanceof Double number) sketch.update(number);
      else sketch.update((String) key);
    });
    return sketch;
  }

  static CompactSketch union(int size, Sketch... parts) {
    var union = SetOperation.builder().setNominalEntries(size).buildUnion();
    Arrays.stream(parts).forEach(union::union);
    return union.getResult();
  }

  static byte[] bytes(CompactSketch sketch) {
    return sketch.isEmpty() ? new byte[0] : sketch.toByteArray();
  }

  static void theta() {
    for (var input : KEYS) {
      var sketch = union(16, theta(16, input));
      print(map("type", "thetaSketch", "size", 16), input, "bytes", bytes(sketch), "finalized", sketch.getEstimate(),
          "bounds", List.of(sketch.getLowerBound(2), sketch.getUpperBound(2)));
    }
    for (int[] ends : new int[][] {{9, 5, 14}, {9, 9, 14}, {500, 200, 900}, {4000, 0, 9}, {0, 0, 900}}) {
      var a = theta(32, series("longs", 0, ends[0]));
      var b = theta(64, series("longs", ends[1], ends[2])).compact();
      var sketch = union(32, a, b);
      var second = ends[0] == 500 ? b.toByteArrayCompressed() : b.toByteArray();
      print(map("type", "thetaSketch", "size", 32, "isInputThetaSketch", true), stored(List.of(a.toByteArray(), second)),
          "bytes", bytes(sketch), "finalized", sketch.getEstimate(), "compact", a.isEmpty() ? null : bytes(a.compact()),
          "intersect", SetOperation.builder().buildIntersection().intersect(a, b).getEstimate(),
          "not", SetOperation.builder().buildANotB().aNotB(a, b).getEstimate());
    }
  }

  static HllSketch hll(int lgK, TgtHllType type, boolean utf8, Input input) {
    var sketch = new HllSketch(lgK, type);
    keys(input).forEach(key -> {
      if (key instanceof Long number) sketch.update(number);
      else if (key instanceof Double number) sketch.update(number);
      else if (utf8) sketch.update(((String) key).getBytes(UTF_8));
      else sketch.update(((String) key).toCharArray());
    });
    return sketch;
  }

  static void hll() {
    for (var type : TgtHllType.values()) {
      boolean utf8 = type == TgtHllType.HLL_6;
      for (var input : KEYS) {
        var sketch = hll(8, type, utf8, input);
        print(map("type", "HLLSketchBuild", "lgK", 8, "tgtHllType", type.name(), "stringEncoding", utf8 ? "utf8" : "utf16le"),
            input, "bytes", sketch.isEmpty() ? new byte[0] : sketch.toCompactByteArray(), "finalized", sketch.getEstimate(),
            "bounds", List.of(sketch.getLowerBound(2), sketch.getUpperBound(2)));
      }
      for (int[] ends : new int[][] {{3, 6}, {20, 30}, {12, 900}, {900, 12}, {400, 500}, {50000, 9000}}) {
        var a = hll(9, type, false, series("longs", 0, ends[0]));
        var b = hll(8, type, false, series("longs", ends[1] / 2, ends[1]));
        var union = new org.apache.datasketches.hll.Union(9);
        union.update(a);
        union.update(b);
        print(map("type", "HLLSketchMerge", "lgK", 9), stored(List.of(a.toUpdatableByteArray(), b.toCompactByteArray())),
            ends[0] == 12 ? "finalizedInSomeOrder" : "finalized", union.getResult().getEstimate());
      }
    }
  }

  static ArrayOfDoublesUpdatableSketch tuple(Input input) {
    var sketch = new ArrayOfDoublesUpdatableSketchBuilder().setNominalEntries(32).setNumberOfValues(2).build();
    input.values.forEach(value -> sketch.update(value.toString(), new double[] {number(value), number(value)}));
    return sketch;
  }

  static void tuple() {
    for (var input : List.of(values(), values(1L, 2L, 1L), series("doubles", 0, 3000))) {
      var sketch = tuple(input);
      print(map("type", "arrayOfDoublesSketch", "nominalEntries", 32, "metricColumns", List.of("v", "v")), input,
          "bytes", sketch.compact().toByteArray(), "finalized", sketch.getEstimate());
    }
    var a = tuple(series("longs", 0, 100));
    var b = tuple(series("longs", 50, 200)).compact();
    var union = new ArrayOfDoublesSetOperationBuilder().setNominalEntries(32).setNumberOfValues(2).buildUnion();
    union.union(a);
    union.union(b);
    var sketch = union.getResult();
    double sum = Arrays.stream(sketch.getValues()).mapToDouble(values -> values[0]).sum() / sketch.getTheta();
    print(map("type", "arrayOfDoublesSketch", "nominalEntries", 32, "numberOfValues", 2), stored(List.of(a.toByteArray(), b.toByteArray())),
        "finalized", sketch.getEstimate(), "compact", a.compact().toByteArray(), "sums", List.of(sum, sum));
  }

  static void quantiles() {
    for (var input : List.of(values(1.5), series("doubles", 0, 15))) {
      var classic = DoublesSketch.builder().setK(16).build();
      var doubles = KllDoublesSketch.newHeapInstance(16);
      var floats = KllFloatsSketch.newHeapInstance(16);
      for (var value : input.values) {
        classic.update(number(value));
        doubles.update(number(value));
        floats.update((float) number(value));
      }
      print(map("type", "quantilesDoublesSketch", "k", 16), input, "bytes", classic.toByteArray(true), "finalized", classic.getN());
      print(map("type", "KllDoublesSketch", "k", 16), input, "bytes", doubles.toByteArray(), "finalized", doubles.getN());
      print(map("type", "KllFloatsSketch", "k", 16), input, "bytes", floats.toByteArray(), "finalized", floats.getN());
    }
    var classic = DoublesSketch.builder().setK(16).build();
    var floats = KllFloatsSketch.newHeapInstance(16);
    for (var value : series("doubles", 0, 333).values) {
      classic.update(number(value));
      floats.update((float) number(value));
    }
    print(map("type", "quantilesDoublesSketchMerge", "k", 16), stored(List.of(classic.toByteArray(false))),
        "bytes", classic.toByteArray(true), "finalized", classic.getN(), "compact", classic.toByteArray(true),
        "quantiles", quantiles(classic::getQuantile), "rankOf100", classic.getRank(100));
    print(map("type", "KllFloatsSketchMerge", "k", 16), stored(List.of(floats.toByteArray())), "finalized", floats.getN());
  }

  static void variance() {
    var input = series("doubles", 0, 500);
    var parts = new ArrayList<byte[]>();
    var union = new VarianceAggregatorCollector();
    for (var type : List.of("float", "double", "long")) {
      var variance = new VarianceAggregatorCollector();
      for (var value : input.values) {
        if (type.equals("float")) variance.add((float) number(value));
        else if (type.equals("double")) variance.add(number(value));
        else variance.add((long) number(value));
      }
      print(map("type", "variance", "inputType", type), input, "bytes", variance.toByteArray(), "finalized", variance.getVariance(false));
      parts.add(variance.toByteArray());
      new VarianceAggregatorFactory("v", "v", null, null).combine(union, variance);
    }
    print(map("type", "varianceFold"), stored(parts), "bytes", union.toByteArray(), "finalized", union.getVariance(false));
  }

  static void print(Map<String, Object> metric, Input input, ApproximateHistogram histogram, byte[] compact) {
    var buckets = histogram.toHistogram(7);
    print(metric, input, "bytes", histogram.toBytes(), "compact", compact,
        "finalized", map("breaks", list(buckets.getBreaks()), "counts", list(buckets.getCounts())),
        "quantiles", quantiles(p -> histogram.getQuantiles(new float[] {(float) p})[0]));
  }

  static void approximateHistogram() {
    var parts = new ArrayList<ApproximateHistogram>();
    for (int count : new int[] {0, 1, 5, 14, 40, 700}) {
      var input = series("doubles", 3 * count, 4 * count);
      var histogram = new ApproximateHistogram(10);
      input.values.forEach(value -> histogram.offer((float) number(value)));
      print(map("type", "approxHistogram", "resolution", 10), input, histogram, null);
      parts.add(0, histogram);
    }
    var dense = ByteBuffer.allocate(parts.get(2).getDenseStorageSize());
    parts.get(2).toBytesDense(dense);
    var stored = new ArrayList<byte[]>(List.of(dense.array()));
    parts.forEach(part -> stored.add(part.toBytes()));
    float none = Float.POSITIVE_INFINITY;
    for (float[] limits : new float[][] {{-none, none}, {50, none}, {-none, 250}, {50, 250}}) {
      var union = new ApproximateHistogram(12, limits[0], limits[1]);
      stored.forEach(part -> union.foldFast(ApproximateHistogram.fromBytes(part)));
      print(map("type", "approxHistogramFold", "resolution", 12, "lowerLimit", (double) limits[0], "upperLimit", (double) limits[1]),
          stored(stored), union, parts.get(2).toBytes());
    }
  }

  static void print(Input input, FixedBucketsHistogram histogram) {
    print(map("type", "fixedBucketsHistogram", "lowerLimit", histogram.getLowerLimit(), "upperLimit", histogram.getUpperLimit(),
            "numBuckets", histogram.getNumBuckets(), "outlierHandlingMode", histogram.getOutlierHandlingMode().toString()),
        input, "bytes", histogram.toBytes(), "quantiles", quantiles(p -> histogram.percentilesFloat(new double[] {(float) p * 100.0})[0]));
  }

  static void fixedHistogram() {
    var source = new FixedBucketsHistogram(20, 260, 8, OutlierHandlingMode.OVERFLOW);
    series("doubles", 0, 900).values.forEach(value -> source.add(number(value)));
    for (var mode : OutlierHandlingMode.values()) {
      for (var input : List.of(values(-1.0, 20.0, 260.0), series("doubles", 0, 500))) {
        var histogram = new FixedBucketsHistogram(20, 260, 8, mode);
        input.values.forEach(value -> histogram.add(number(value)));
        print(input, histogram);
      }
      for (int[] layout : new int[][] {{20, 260, 8}, {20, 260, 3}, {0, 400, 16}, {100, 200, 5}, {0, 130, 2}}) {
        var histogram = new FixedBucketsHistogram(layout[0], layout[1], layout[2], mode);
        histogram.combineHistogram(source);
        print(stored(List.of(source.toBytes())), histogram);
      }
    }
  }

  static Input values(Object... values) {
    return new Input("values", List.of(values), List.of(values));
  }

  static Input series(String kind, int start, int end) {
    LongFunction<Object> value = i -> kind.equals("longs") ? (Object) i : kind.equals("doubles") ? (Object) (i * 7919 % 2000 / 7.0) : "é-" + i;
    return new Input("series", List.of(kind, start, end), LongStream.range(start, end).mapToObj(value).toList());
  }

  static Input stored(List<byte[]> sketches) {
    return new Input("stored", sketches, List.of());
  }

  /** Druid counts the elements of a list as text. */
  static Stream<Object> keys(Input input) {
    return input.values.stream().flatMap(value -> value instanceof List<?> list ? list.stream().map(Object::toString) : Stream.of(value));
  }

  static double number(Object value) {
    return ((Number) value).doubleValue();
  }

  static List<Double> quantiles(DoubleUnaryOperator quantile) {
    return list(DoubleStream.of(0.01, 0.5, 0.9).map(quantile).toArray());
  }

  static List<Double> list(double[] values) {
    return Arrays.stream(values).boxed().toList();
  }

  static Map<String, Object> map(Object... pairs) {
    var map = new LinkedHashMap<String, Object>();
    for (int i = 0; i < pairs.length; i += 2) {
      if (pairs[i + 1] != null) map.put((String) pairs[i], pairs[i + 1]);
    }
    return map;
  }

  static void print(Map<String, Object> metric, Input input, Object... answers) {
    var line = map("metric", metric, input.key, input.json);
    line.putAll(map(answers));
    System.out.writeBytes((json(line) + "\n").getBytes(UTF_8));
  }

  static String json(Object value) {
    if (value instanceof Map<?, ?> map) {
      return map.entrySet().stream().map(e -> json(e.getKey()) + ":" + json(e.getValue())).collect(Collectors.joining(",", "{", "}"));
    }
    if (value instanceof List<?> list) return list.stream().map(Vectors::json).collect(Collectors.joining(",", "[", "]"));
    if (value instanceof byte[] bytes) return json(Base64.getEncoder().encodeToString(bytes));
    boolean quoted = value instanceof String || value instanceof Double number && !Double.isFinite(number);
    return quoted ? "\"" + value + "\"" : value.toString();
  }
}
