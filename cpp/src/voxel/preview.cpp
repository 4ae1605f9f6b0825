#include "voxel/preview.h"

namespace nwsmrs {

Preview::Preview(const FitSetup& fit)
    : band_(fit.band),
      points_(points(fit)),
      bins_per_point_(bins_per_point(fit)),
      spectrum_(fit.length, fit.dwell_s, 1) {
  band_.high_hz = kInfinity;  // the points end the curve
}

void Preview::draw(const Complex* data, const Complex* fitted, unsigned char* out) {
  std::ranges::fill(curves_, 0.0);
  double* point = curves_.data();
  for (const Complex* fid : {data, fitted}) {
    spectrum_.transform([&](int i) { return fid[i]; });
    const double* const end = point + points_;
    int bins = 0;
    spectrum_.each(band_, [&](double, Complex z) {
      if (point == end) return;
      *point += z.real();
      if (++bins == bins_per_point_) bins = 0, ++point;
    });
  }
  const auto [lowest, highest] = std::ranges::minmax(curves_);
  const double scale = 255 / (highest - lowest + kTiny);
  for (const double value : curves_) {
    const double level = (value - lowest) * scale + 0.5;
    *out++ = level >= 0 && level < 256 ? static_cast<unsigned char>(level) : 0;
  }
}

}  // namespace nwsmrs
