/* Starting, reading and stamping frames. */
#include "fake.h"

/* The choices of three switches, in the order of switches.py. */
enum { STANDARD_DATE, FULL_YEAR, MONTHS_FROM_ONE, NO_DATE };
enum { READOUT_END, EXPOSURE_END, EXPOSURE_START };
enum { STAMPS_GO_ON, NO_STAMPS, NO_START, NO_FRAMES };

enum { SPOILT = 0xffff, STAMP_PIXELS = 4 };

static size_t image_pixels(const Camera *cam) {
    return (size_t)(cam->region.width / cam->binning) * (cam->region.height / cam->binning);
}

static size_t slot_bytes(const Camera *cam) {
    return 2 * (image_pixels(cam) + (size_t)option("overscan_rows") * (cam->region.width / cam->binning));
}

static int lacks_lock(const Camera *cam, double is_locked, int from_behaviour) {
    return cam->timestamp_mode == GPS_TIMESTAMP && !is_locked && option("unlocked") >= from_behaviour;
}

int ncCamSetTimestampMode(Camera *cam, int mode) {
    TRY(check_stopped(cam));
    if (mode < NO_TIMESTAMP || mode > GPS_TIMESTAMP) return CAM_PARAM_OUT;
    if (mode != NO_TIMESTAMP && option("no_stamps")) return GRAB_FIRMWARE_VERSION;
    return cam->timestamp_mode = mode, 0;
}

int ncCamGetTimestampMode(Camera *cam, int from_camera, int *mode, int *gps_valid) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    return *mode = cam->timestamp_mode, *gps_valid = status[LOCK_VALUE], 0;
}

int ncCamResetTimer(Camera *cam, double offset_ms) {
    double values[VALUES];
    TRY(check_handle(cam));
    TRY(cam->body(NOW, values, NULL));
    return cam->timer_zero_s = values[0] - offset_ms / 1000, 0;
}

int ncCamStart(Camera *cam, int images) {
    double status[VALUES];
    TRY(check_mode(cam));
    TRY(status_of(cam, status));
    if (cam->acquiring) return GRAB_NOT_STOP;
    if (streams_running() && option("one_stream")) return ALREADY_OPENED;
    if (lacks_lock(cam, status[LOCK_VALUE], NO_START)) return GRAB_GPS_UNLOCK;
    if (cam->binning != cam->body_binning) return CAM_NO_FEATURE; /* the sky is drawn at one binning only */
    free(cam->slots[0]), free(cam->slots[1]);
    cam->slots[0] = malloc(slot_bytes(cam)), cam->slots[1] = malloc(slot_bytes(cam));
    if (!cam->whole) cam->whole = calloc((size_t)cam->sensor_width * cam->sensor_height, 2);
    if (!cam->slots[0] || !cam->slots[1] || !cam->whole) return MEM_ALLOC;
    double values[VALUES] = {period_ms(cam) / 1000, cam->ring_frames};
    TRY(cam->body(START, values, NULL));
    cam->acquiring = 1, cam->frames_read = 0, cam->frames_left = images > 0 ? images : -1;
    cam->stream_ended = cam->trigger != 0; /* nothing pulls an external trigger */
    return 0;
}

int ncCamAbort(Camera *cam) {
    TRY(check_handle(cam));
    if (cam->acquiring && cam->frames_read) cam->old_frames = fmin(option("frames_kept_at_abort"), cam->ring_frames);
    cam->acquiring = 0;
    return ask(cam, STOP, 0);
}

static void fill_slot(Camera *cam) {
    int bin = cam->binning, width = cam->region.width / bin;
    if (option("slots_spoil")) memset(cam->slots[cam->slot], SPOILT, slot_bytes(cam));
    unsigned short *slot = cam->slots[cam->slot ^= 1];
    memset(slot, SPOILT, slot_bytes(cam)); /* overscan, and a first frame with the charge of the idle time */
    if (!cam->old_frames && cam->frames_read++ == 0) return;
    for (int row = 0; row < cam->region.height / bin; row++) {
        size_t first = (size_t)(cam->region.y / bin + row) * (cam->sensor_width / bin) + cam->region.x / bin;
        memcpy(slot + (size_t)row * width, cam->whole + first, 2 * width);
    }
    if (option("stamp_in_pixels") && cam->timestamp_mode != NO_TIMESTAMP)
        memcpy(slot + image_pixels(cam) - STAMP_PIXELS, &cam->last[TIME_VALUE], 2 * STAMP_PIXELS);
}

int ncCamReadChronological(Camera *cam, unsigned short **frame, int *skipped) {
    *frame = NULL;
    TRY(check_mode(cam));
    if (!cam->acquiring) return option("idle_read_error");
    if (cam->old_frames) { /* the last frame before the abort stands for each of them, with its pixels and times */
        fill_slot(cam), cam->old_frames--;
        return *skipped = 0, *frame = cam->slots[cam->slot], 0;
    }
    double values[VALUES] = {cam->timeout_ms < 0 ? INFINITY : cam->timeout_ms / 1000.0};
    int code = cam->body(READ, values, cam->whole);
    if (!code && (cam->stream_ended || cam->frames_left == 0)) code = GRAB_TIMEOUT;
    if (code == GRAB_TIMEOUT) cam->timeouts++, cam->stream_ended |= (int)option("timeout_ends_stream");
    if (code) return code;
    if (lacks_lock(cam, values[READ_LOCK_VALUE], NO_FRAMES)) return GRAB_GPS_UNLOCK;
    memcpy(cam->last, values, sizeof values);
    fill_slot(cam);
    *skipped = values[OVERWRITTEN_VALUE] + (option("skipped_counts_link") ? values[LINK_LOST_VALUE] : 0);
    cam->overrun = values[OVERWRITTEN_VALUE] > 0, cam->dropped += *skipped, cam->frames_left -= cam->frames_left > 0;
    *frame = cam->slots[cam->slot];
    return 0;
}

static int unread_frames(Camera *cam) {
    double status[VALUES];
    return check_mode(cam) || !cam->acquiring || status_of(cam, status) ? 0 : cam->old_frames + status[UNREAD_VALUE];
}

int ncCamReadChronologicalNonBlocking(Camera *cam, unsigned short **frame, int *skipped) {
    *frame = NULL;
    TRY(check_mode(cam));
    return unread_frames(cam) ? ncCamReadChronological(cam, frame, skipped) : GRAB_NO_IMAGE;
}

int ncCamRead(Camera *cam, unsigned short **frame) {
    int skipped;
    do TRY(ncCamReadChronological(cam, frame, &skipped));
    while (option("read_gives_newest") && unread_frames(cam));
    return 0;
}

int ncCamFlushReadQueues(Camera *cam) {
    unsigned short *frame;
    int skipped;
    TRY(check_mode(cam));
    if (option("flush_empties")) cam->old_frames = 0;
    while (option("flush_empties") && unread_frames(cam)) TRY(ncCamReadChronological(cam, &frame, &skipped));
    return 0;
}

/* Only the library's own pointer to the latest frame will do, and no copy. */
static int check_frame(const Camera *cam, const unsigned short *frame) {
    TRY(check_mode(cam));
    return frame && frame == cam->slots[cam->slot] ? 0 : GRAB_NO_TIMESTAMP;
}

int ncCamGetCtrlTimestamp(Camera *cam, unsigned short *frame, struct tm *when, double *fraction, int *status) {
    TRY(check_frame(cam, frame));
    if (cam->timestamp_mode == NO_TIMESTAMP) return GRAB_NO_TIMESTAMP;
    if (lacks_lock(cam, cam->last[READ_LOCK_VALUE], NO_STAMPS)) return GRAB_GPS_UNLOCK;
    int marks = option("stamp_marks"), date = option("date");
    double after_start_ms = (marks != EXPOSURE_START) * period_ms(cam) + (marks == READOUT_END) * cam->readout_ms;
    double stamp = cam->last[TIME_VALUE] + after_start_ms / 1000 + option("zone_offset_s");
    time_t second = floor(stamp);
    gmtime_r(&second, when);
    if (date == FULL_YEAR) when->tm_year += 1900;
    if (date == MONTHS_FROM_ONE) when->tm_mon++;
    if (date == NO_DATE) when->tm_year = when->tm_mon = when->tm_mday = 0;
    *fraction = stamp - second;
    if (status) *status = cam->timestamp_mode == GPS_TIMESTAMP ? option("stamp_status") : 0;
    return 0;
}

int ncCamGetHostSystemTimestamp(Camera *cam, unsigned short *frame, double *ms) {
    TRY(check_frame(cam, frame));
    return *ms = 1000 * (cam->last[ARRIVAL_VALUE] - cam->timer_zero_s), 0;
}

#define COUNT(name, value) int name(Camera *cam, int *out) { TRY(check_handle(cam)); return *out = (value), 0; }

COUNT(ncCamGetOverrun, cam->overrun)
COUNT(ncCamGetNbrDroppedImages, option("dropped_count_works") ? cam->dropped : 0)
COUNT(ncCamGetNbrTimeout, cam->timeouts)
#ifndef OLD_SDK
COUNT(ncCamIsAcquiring, cam->acquiring)
#endif
