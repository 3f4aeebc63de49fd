/* Readout mode, geometry, timing, gain, temperature and shutter. */
#include "fake.h"

#include <signal.h>

enum { FEATURE_WAITING = 2, FEATURE_GAIN = 12, FEATURE_STAMP = 18, FEATURE_GPS_LOCKED = 20, LAST_FEATURE = 23 };
enum { MOST_GAIN = 5000, MOST_RAW_GAIN = 4095 };

static const struct { int amplifier, vertical_hz, horizontal_hz; } modes[MODES] = {
    {EM, 1000000, 10000000}, {EM, 1000000, 20000000}, {EM, 200000, 20000000}, {CONV, 1000000, 30000000}};

static int table_row(int mode) { return option("conventional_first") ? MODES - mode : mode - 1; }

int is_warm(const double *status) { return status[TEMPERATURE_VALUE] > option("warmest_gain_c"); }

double period_ms(const Camera *cam) {
    if (cam->waiting_ms > 0) return cam->exposure_ms + cam->waiting_ms + cam->readout_ms;
    return fmax(cam->exposure_ms, cam->readout_ms);
}

/* For the settings that may or may not be changed while frames flow. */
static int check_changeable(const Camera *cam) {
    return option("changes_need_stop") ? check_stopped(cam) : check_mode(cam);
}

int ncCamParamAvailable(Camera *cam, int feature, int setting) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    int missing = feature < 0 || feature > LAST_FEATURE || (feature == FEATURE_WAITING && option("no_waiting_time")) ||
                  (feature == FEATURE_GAIN && is_warm(status) && !option("warm_gain_available")) ||
                  (feature >= FEATURE_STAMP && feature <= FEATURE_GPS_LOCKED && option("no_stamps")) ||
                  (feature == FEATURE_GPS_LOCKED && !status[LOCK_VALUE]);
    return missing ? CAM_NO_FEATURE : 0;
}

int ncCamGetNbrReadoutModes(Camera *cam, int *count) { return *count = MODES, check_handle(cam); }

int ncCamGetReadoutMode(Camera *cam, int mode, int *amplifier, char *name, int *vertical_hz, int *horizontal_hz) {
    TRY(check_handle(cam));
    if (mode < 1 || mode > MODES) return CAM_PARAM_OUT;
    *amplifier = modes[table_row(mode)].amplifier;
    if (name) strncpy(name, *amplifier == EM ? "EM" : "CONV", NAME_BYTES);
    if (vertical_hz) *vertical_hz = modes[table_row(mode)].vertical_hz;
    if (horizontal_hz) *horizontal_hz = modes[table_row(mode)].horizontal_hz;
    return 0;
}

int ncCamGetCurrentReadoutMode(Camera *cam, int *mode, int *amplifier, char *name, int *vertical, int *horizontal) {
    TRY(check_mode(cam));
    return ncCamGetReadoutMode(cam, *mode = cam->mode, amplifier, name, vertical, horizontal);
}

int ncCamSetReadoutMode(Camera *cam, int mode) {
    TRY(check_handle(cam));
    if (cam->acquiring) return CAM_NONSTOP;
    if (mode < 1 || mode > MODES) return CAM_PARAM_OUT;
    TRY(ask(cam, GAIN, 1));
    cam->mode = mode, cam->binning = 1, cam->raw_gain = option("least_raw_gain");
    cam->exposure_ms = 100, cam->waiting_ms = option("no_waiting_time") ? 0 : 10;
    cam->region = cam->edited = (Region){0, 0, cam->sensor_width, cam->sensor_height};
    return 0;
}

int ncCamSetBinningMode(Camera *cam, int x, int y) {
    TRY(check_stopped(cam));
    if (x != y || x < 1 || x > 16 || (x & (x - 1))) return CAM_PARAM_OUT;
    return cam->binning = x, 0;
}

int ncCamGetBinningMode(Camera *cam, int *x, int *y) {
    TRY(check_mode(cam));
    return *x = *y = cam->binning, 0;
}

static int region_unit(const Camera *cam) { return option("roi_unbinned") ? 1 : cam->binning; }

int ncCamGetMaxSize(Camera *cam, int *width, int *height) {
    TRY(check_mode(cam));
    *width = cam->sensor_width / region_unit(cam), *height = cam->sensor_height / region_unit(cam);
    return 0;
}

int ncCamSetMRoiSize(Camera *cam, int index, int width, int height) {
    TRY(check_stopped(cam));
    if (index != 0 || width < 1 || height < 1) return CAM_PARAM_OUT;
    cam->edited.width = width * region_unit(cam), cam->edited.height = height * region_unit(cam);
    return 0;
}

int ncCamSetMRoiPosition(Camera *cam, int index, int x, int y) {
    TRY(check_stopped(cam));
    if (index != 0 || x < 0 || y < 0) return CAM_PARAM_OUT;
    cam->edited.x = x * region_unit(cam), cam->edited.y = y * region_unit(cam);
    return 0;
}

int ncCamMRoiApply(Camera *cam) {
    TRY(check_stopped(cam));
    Region new = cam->edited;
    if (new.x + new.width > cam->sensor_width || new.y + new.height > cam->sensor_height) return CAM_ROI_OUT_OF_BOUNDS;
    return cam->region = new, 0;
}

int ncCamGetSize(Camera *cam, int *width, int *height) {
    TRY(check_mode(cam));
    *width = cam->region.width / cam->binning, *height = cam->region.height / cam->binning;
    return 0;
}

int ncCamGetOverscanLines(Camera *cam, int *rows) { return *rows = option("overscan_rows"), check_mode(cam); }

#define GETTER(name, type, value, ...) \
    int name(Camera *cam, ##__VA_ARGS__, type *out) { TRY(check_mode(cam)); return *out = (value), 0; }

GETTER(ncCamGetReadoutTime, double, cam->readout_ms)
GETTER(ncCamGetExposureTime, double, cam->exposure_ms, int from_camera)
GETTER(ncCamGetWaitingTime, double, cam->waiting_ms, int from_camera)
GETTER(ncCamGetTimeout, int, cam->timeout_ms)
GETTER(ncCamGetRawEmGain, int, cam->raw_gain, int from_camera)
GETTER(ncCamGetTargetDetectorTemp, double, cam->target_c, int from_camera)
#ifndef OLD_SDK
GETTER(ncCamGetFramerate, double, cam->acquiring ? 1000 / period_ms(cam) : 0)
GETTER(ncCamGetFramerateNominal, double, 1000 / period_ms(cam), int from_camera)
#endif

int ncCamSetExposureTime(Camera *cam, double ms) {
    TRY(check_stopped(cam));
    if (!(ms >= 0)) return CAM_PARAM_OUT;
    return cam->exposure_ms = round(ms * 1000) / 1000, 0;
}

int ncCamSetWaitingTime(Camera *cam, double ms) {
    TRY(check_stopped(cam));
    if (option("no_waiting_time")) return CAM_NO_FEATURE;
    return cam->waiting_ms = ms, 0;
}

int ncCamSetTimeout(Camera *cam, int ms) {
    TRY(check_handle(cam));
    return cam->timeout_ms = ms, 0;
}

int ncCamSetTriggerMode(Camera *cam, int mode, int images_per_trigger) {
    TRY(check_stopped(cam));
    return cam->trigger = mode, 0;
}

int ncCamGetTriggerMode(Camera *cam, int from_camera, int *mode, int *images_per_trigger) {
    TRY(check_handle(cam));
    if (from_camera && !cam->mode) raise(SIGSEGV); /* as the real one does */
    return *mode = cam->trigger, *images_per_trigger = 1, 0;
}

int ncCamSetCalibratedEmGain(Camera *cam, int gain) {
    double status[VALUES];
    TRY(check_changeable(cam));
    TRY(status_of(cam, status));
    if (modes[table_row(cam->mode)].amplifier != EM) return CAM_EM_READOUT;
    if (is_warm(status)) return option("warm_gain_error");
    if (gain < 1 || gain > MOST_GAIN) return CAM_PARAM_OUT;
    cam->raw_gain = option("least_raw_gain") + (MOST_RAW_GAIN - option("least_raw_gain")) * log(gain) / log(MOST_GAIN);
    return ask(cam, GAIN, gain);
}

int ncCamGetCalibratedEmGain(Camera *cam, int from_camera, int *gain) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    *gain = is_warm(status) ? 1 : status[GAIN_VALUE];
    return is_warm(status) && !option("gain_returns") ? ask(cam, GAIN, 1) : 0;
}

int ncCamSetRawEmGain(Camera *cam, int raw) {
    double least = option("least_raw_gain");
    TRY(check_changeable(cam));
    if (raw < least || raw > MOST_RAW_GAIN) return CAM_PARAM_OUT;
    cam->raw_gain = raw;
    return ask(cam, GAIN, round(pow(MOST_GAIN, (raw - least) / (MOST_RAW_GAIN - least))));
}

#define RANGE(name, type, least, most) \
    int name(Camera *cam, type *low, type *high) { return *low = (least), *high = (most), check_mode(cam); }

RANGE(ncCamGetCalibratedEmGainRange, int, 1, MOST_GAIN)
RANGE(ncCamGetRawEmGainRange, int, option("least_raw_gain"), MOST_RAW_GAIN)
RANGE(ncCamGetCalibratedEmGainTempRange, double, -80, option("warmest_gain_c"))
RANGE(ncCamGetTargetDetectorTempRange, double, option("coldest_target_c"), 25)

int ncCamSetTargetDetectorTemp(Camera *cam, double celsius) {
    TRY(check_mode(cam));
    if (!(celsius >= option("coldest_target_c") && celsius <= 25)) return CAM_PARAM_OUT;
    return ask(cam, TARGET, cam->target_c = celsius);
}

int ncCamGetDetectorTemp(Camera *cam, double *celsius) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    return *celsius = status[TEMPERATURE_VALUE], 0;
}

int ncCamGetComponentTemp(Camera *cam, int which, double *celsius) {
    TRY(ncCamGetDetectorTemp(cam, celsius));
    if (which != 0) *celsius = 30;
    return which >= 0 && which <= 4 ? 0 : CAM_PARAM_OUT;
}

int ncCamGetSafeShutdownTemperature(Camera *cam, double *celsius, int *dont_care) {
    TRY(check_mode(cam));
    *celsius = option("safe_shutdown_c"), *dont_care = 0;
    return ask(cam, STATUS, 0);
}

int ncCamSetShutterMode(Camera *cam, int mode) {
    TRY(check_changeable(cam));
    if (mode < SHUTTER_OPEN || mode > SHUTTER_AUTO) return CAM_PARAM_OUT;
    return ask(cam, SHUTTER, mode != SHUTTER_CLOSED);
}

int ncCamGetShutterMode(Camera *cam, int from_camera, int *mode) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    return *mode = status[SHUTTER_VALUE] ? SHUTTER_OPEN : SHUTTER_CLOSED, 0;
}

#ifndef OLD_SDK
/* It returns at once, however cold the detector is, as the vendor's virtual camera does. */
int ncCamPrepareShutdown(Camera *cam, int blocking, int (*progress)(double, double)) {
    TRY(ncCamAbort(cam));
    TRY(ask(cam, SHUTTER, 0));
    TRY(ask(cam, GAIN, 1));
    return ask(cam, TARGET, cam->target_c = option("safe_shutdown_c") + 5);
}
#endif
