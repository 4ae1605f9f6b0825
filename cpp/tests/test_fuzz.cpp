// Odd sizes and values into every entry point. Round k depends on k alone, so
// NWSMRS_FUZZ_FIRST=k NWSMRS_FUZZ_ROUNDS=1 repeats it.
#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include "check.h"
#include "jobs.h"
#include "recipes.h"

using namespace nwsmrs;
using namespace nwsmrs::testing;

namespace {

long setting(const char* name, long fallback) {
  const char* text = std::getenv(name);
  return text ? std::atol(text) : fallback;
}

class Fuzzer {
 public:
  explicit Fuzzer(long round) : round_(round), random_(round * 7919 + 1) {}

  // Whether a plan was made.
  bool run(int kind);

 private:
  double odd() {
    return random_.pick<double>({0, -1, 5e-324, 1e-300, 1e-30, 1e-9, 1e-3, 1, 1e3, 1e9, 1e30, 1e300,
                                 -1e300, 1.7e308, kInfinity, -kInfinity, kNan});
  }
  double number(double usual) {
    if (random_.chance(0.06)) return odd();
    return random_.chance(0.5) ? usual : usual * std::exp(random_.normal().real());
  }
  size_t count(int most) {
    if (random_.chance(0.04)) return random_.pick<size_t>({0, (1 << 20) + 1, 1u << 31, SIZE_MAX});
    return 1 + random_.below(most);
  }
  nwsmrs_range range(double low, double high) {
    return random_.chance(0.5) ? nwsmrs_range{} : nwsmrs_range{number(low), number(high)};
  }
  std::vector<double> numbers(size_t n, double usual) {
    std::vector<double> values(n, usual);
    if (n > 0) values[random_.below(n)] = number(usual);
    return values;
  }
  template <class Options>
  Options options(int shortest) {
    auto made = sized<Options>();
    made.length = random_.chance(0.5) ? shortest - 2 + random_.below(36) : count(shortest * 20);
    if (random_.chance(0.03)) made.length = 500 + random_.below(600);
    made.dwell_s = number(kDwellS);
    return made;
  }
  // What a buffer holds; the library must refuse a larger count before it reads.
  static size_t held(size_t n) { return n <= 2000 ? n : 0; }

  Fid signal(size_t length);
  Fid signals(size_t how_many, size_t length);
  bool sidebands();
  bool fit();
  bool job();
  template <class... Arguments>
  bool exercise(const Arguments&... arguments);

  long round_;
  Random random_;
};

Fid Fuzzer::signal(size_t length) {
  Fid fid(length);
  if (length == 0) return fid;
  const double hz = random_.pick<double>({0, 0, 3, -325, 500, 1000});
  switch (random_.below(8)) {
    case 0:
      break;
    case 1:
      fid[random_.pick<size_t>({0, length / 2, length - 1})] = 1;
      break;
    case 2:
      fid = sum_of({{1, hz, random_.pick<double>({0, 0, -30, -300, 5, 3000})}}, length);
      break;
    case 3:
      for (size_t i = 0; i < length; ++i) fid[i] = std::pow(i, round_ % 3) * (hz > 0 ? i % 2 : 1);
      break;
    case 4:
      fid = sum_of(kSinglets, length);
      break;
    default:
      fid = unsuppressed(length, random_.pick<double>({0, 0.01, 3}));
  }
  if (random_.chance(0.5)) fid = with_noise(fid, random_.pick({1e-12, 0.1, 1e3}), random_);
  if (random_.chance(0.1)) std::fill(fid.begin() + random_.below(length), fid.end(), 0);
  if (random_.chance(0.1)) std::fill_n(fid.begin(), random_.below(length), 0);
  if (random_.chance(0.1)) fid[random_.below(length)] = odd();
  const double size = random_.chance(0.15) ? odd() : 1;
  for (Complex& sample : fid) sample *= size;
  return fid;
}

Fid Fuzzer::signals(size_t how_many, size_t length) {
  Fid all;
  for (size_t k = 0; k < held(how_many); ++k) {
    const Line line{1, -500 * random_.uniform(), 3};
    const Fid one = random_.chance(0.1) ? signal(held(length)) : sum_of({line}, held(length));
    all.insert(all.end(), one.begin(), one.end());
  }
  return all;
}

template <class... Arguments>
bool Fuzzer::exercise(const Arguments&... arguments) {
  Job job(arguments...);
  context = "round " + std::to_string(round_) + ", " + job.name;
  if (job.created != NWSMRS_OK) {
    CHECK(job.created == NWSMRS_INVALID_ARGUMENT && *nwsmrs_last_error());
    return false;
  }
  Fid input;
  nwsmrs_status status = NWSMRS_OK;
  for (int repeat = 0; repeat < 3; ++repeat) {
    input = signal(job.length);
    status = job.run(input);
    CHECK(status >= NWSMRS_OK && status <= NWSMRS_WEAK_WATER);
    const auto is_nan = [](double x) { return std::isnan(x); };
    if (status == NWSMRS_OK) {
      CHECK(std::ranges::all_of(input, is_finite));
      CHECK(std::ranges::none_of(job.main_result(), is_nan));
    } else if (job.name != "sgsd" || status != NWSMRS_NOT_CONVERGED) {
      CHECK(std::ranges::all_of(job.numbers(), is_nan));
    }
  }
  // Nothing of the earlier inputs may linger in a plan.
  Job fresh(arguments...);
  CHECK(fresh.run(input) == status && identical(fresh.numbers(), job.numbers()));
  return true;
}

bool Fuzzer::sidebands() {
  auto made = options<nwsmrs_sidebands_options>(16);
  made.method = random_.chance(0.03) ? random_.pick({-1, 9}) : random_.below(9);
  made.truncation = random_.chance(0.1) ? random_.pick({-1, 1 << 30}) : random_.below(9);
  made.qz_alone = random_.below(2);
  // Its work grows with the cube of the length.
  if (made.method == NWSMRS_SIDEBANDS_LIN2013 && held(made.length)) made.length %= 80;
  made.mhz = number(kMhz);
  made.search_hz = range(-100, 100);
  made.delta = number(1);
  made.paper_rule = random_.below(2);
  made.reference_count = random_.chance(0.3) ? 0 : count(3);
  const Fid carriers = signals(made.reference_count, made.length);
  const std::vector<double> damping = numbers(held(made.reference_count), 10);
  made.reference_signals = to_c(carriers.data());
  made.reference_damping_per_s = damping.data();
  return exercise(made);
}

bool Fuzzer::fit() {
  auto made = options<nwsmrs_fit_options>(32);
  made.mhz = number(kMhz);
  made.signal_count = count(5);
  const size_t n = held(made.signal_count);
  const Fid basis = signals(n, made.length), lineshape = signal(held(made.length));
  made.basis = to_c(basis.data());
  made.group_count = random_.chance(0.3) ? 0 : count(static_cast<int>(n));
  std::vector<nwsmrs_group> groups(held(made.group_count));
  for (auto& group : groups) group = {number(0.5), number(1), number(0.3), number(round_ % 5 * 9)};
  std::vector<int32_t> group_of(n), is_signed(n);
  for (int32_t& g : group_of) g = random_.chance(0.01) ? -1 : random_.below(groups.size());
  for (int32_t& flag : is_signed) flag = random_.chance(0.2);
  made.groups = groups.data();
  made.group_of = groups.empty() ? nullptr : group_of.data();
  made.is_signed = is_signed.data();
  made.prior_count = random_.chance(0.5) ? 0 : count(3);
  const auto rows = numbers(held(made.prior_count) * n, 1), scales = numbers(rows.size(), 0.3);
  const auto expected = numbers(n, 1), noise_shape = numbers(held(made.length), 1);
  made.prior_rows = rows.data();
  made.prior_scales = scales.data();
  made.expected = expected.data();
  made.water_ppm = random_.chance(0.8) ? 0 : number(4.65);
  made.range_ppm = range(-3, 4.2);
  made.max_shift_ppm = number(0.35);
  made.baseline_per_ppm = range(0.6, 4.5);
  const Complex* shape = random_.chance(0.5) ? lineshape.data() : nullptr;
  return exercise(made, shape, random_.chance(0.5) ? noise_shape.data() : nullptr);
}

// The checksum is made right again, so that the damage reaches the fields' own checks.
bool Fuzzer::job() {
  const auto source = static_cast<WaterSource>(random_.below(5));
  RecipeFields fields = singlet_recipe(64 + random_.below(40), source, random_.pick({0, 0, 3}));
  if (random_.chance(0.7)) {
    fields["fitting.findings.centre_hz"] = testing::numbers({number(1)});
    fields["fitting.findings.reach_hz"] = testing::numbers({number(5)});
    fields["fitting.findings.baseline_per_ppm"] = testing::numbers({number(2)});
  }
  for (int harms = random_.below(3); harms > 0; --harms) {
    const auto field = std::next(fields.begin(), random_.below(fields.size()));
    std::string& value = field->second;
    if (random_.chance(0.1)) {
      fields.erase(field);
    } else if (random_.chance(0.15) || value.size() < sizeof(double)) {
      value.resize(random_.below(value.size() + 20));
    } else {
      const double other = random_.chance(0.6) ? odd() : random_.below(130);
      value.replace(random_.below(value.size() / 8) * 8, 8, testing::numbers({other}));
    }
  }
  return exercise(recipe_file(fields), count(3), count(4));
}

bool Fuzzer::run(int kind) {
  if (kind == 0) {
    auto made = options<nwsmrs_decompose_options>(4);
    made.rank = random_.chance(0.5) ? random_.pick({-1, 0}) : static_cast<int32_t>(count(12));
    made.method = random_.chance(0.03) ? random_.pick({-1, 4}) : random_.below(4);
    return exercise(made);
  }
  if (kind == 1) {
    auto made = options<nwsmrs_water_options>(4);
    made.band_hz = range(-50, 50);
    made.rank = count(random_.pick({4, 40, 260}));
    return exercise(made);
  }
  if (kind == 2) {
    auto made = options<nwsmrs_voigt_options>(4);
    made.band_hz = range(-400, -100);
    return exercise(made);
  }
  if (kind == 3) {
    auto made = sized<nwsmrs_sgsd_options>();
    made.order = count(9);
    made.count = count(5);
    return exercise(made);
  }
  return kind == 4 ? sidebands() : kind == 5 ? fit() : job();
}

}  // namespace

TEST(a_damaged_recipe_is_refused_with_its_cause) {
  const RecipeFields fields = singlet_recipe(64, WaterSource::own);
  const std::string whole = recipe_file(fields);
  const auto refusal = [](const std::string& file) {
    return Job(file, 1, 1).created == NWSMRS_INVALID_ARGUMENT ? std::string(nwsmrs_last_error())
                                                              : "";
  };
  CHECK(crc32("123456789") == 0xCBF43926 && refusal(whole).empty());
  CHECK(refusal(recipe_file(fields, kRecipeFormat + 1)).find("newer") != std::string::npos);
  CHECK(refusal(whole.substr(0, 100)).find("cut off") != std::string::npos);
  CHECK(refusal(whole + "x").find("damaged") != std::string::npos);
  Random random(1);
  for (size_t i = 0; i < whole.size(); i += i < 200 ? 1 : 61) {
    context = "byte " + std::to_string(i);
    std::string flipped = whole;
    flipped[i] ^= static_cast<char>(1 << random.below(8));
    CHECK(!refusal(flipped).empty() && !refusal(whole.substr(0, i)).empty());
    // With a checksum that matches, the reader alone stands between the damage and the memory.
    const size_t head = kRecipeMagic.size() + 12;
    flipped.replace(head - 4, 4, bytes_of<uint32_t>({crc32(flipped.substr(head))}));
    const nwsmrs_status status = Job(flipped, 1, 1).created;
    CHECK(status == NWSMRS_OK || status == NWSMRS_INVALID_ARGUMENT);
  }
}

TEST(odd_sizes_and_values) {
  constexpr int kKinds = 7;
  const long first = setting("NWSMRS_FUZZ_FIRST", 0), rounds = setting("NWSMRS_FUZZ_ROUNDS", 2100);
  long plans[kKinds] = {};
  for (long round = first; round < first + rounds; ++round) {
    // A sanitizer ends the program without saying where it was.
    if (std::getenv("NWSMRS_FUZZ_FIRST")) std::fprintf(stderr, "round %ld\n", round);
    plans[round % kKinds] += Fuzzer(round).run(static_cast<int>(round % kKinds));
  }
  // Refusals alone would test little.
  context.clear();
  for (const long made : plans) CHECK(made >= rounds / kKinds / 8);
}
