/* What the parts of the fake libnuvu share.
 *
 * The library keeps the SDK's state and rules. Time, temperature, faults and pixels come from a "body": a callback
 * that stands for the camera at the other end of the cable. Without one, no camera is found.
 */
#define _GNU_SOURCE
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#pragma GCC visibility push(hidden)

enum { MAX_CAMERAS = 8, MODES = 4, NAME_BYTES = 32 };
enum { EM = 1, CONV = 2 };
enum { SHUTTER_OPEN = 1, SHUTTER_CLOSED = 2, SHUTTER_AUTO = 3 };
enum { NO_TIMESTAMP, INTERNAL_TIMESTAMP, GPS_TIMESTAMP };
enum {
    MEM_ALLOC = 11, CAMERA_FOUND = 27, COM_CSUM_SENT = 54, CAM_STRUCT_PTR = 101, CAM_PARAM_OUT = 103,
    CAM_NO_FEATURE = 107, CAM_EM_READOUT = 109, CAM_ROI_OUT_OF_BOUNDS = 127, CAM_NONSTOP = 131,
    CAM_NO_READOUT_MODE = 132, GRAB_TIMEOUT = 214, GRAB_NO_IMAGE = 215, GRAB_NOT_STOP = 216,
    GRAB_FIRMWARE_VERSION = 224, GRAB_GPS_UNLOCK = 228, GRAB_NO_TIMESTAMP = 229, ALREADY_OPENED = 232
};

/* What a body can be asked, as in bridge.py. `values` goes both ways, and the result is an SDK code. */
enum { PRESENT, CONNECT, DISCONNECT, SHUTTER, GAIN, TARGET, STATUS, START, STOP, READ, NOW };
enum { TEMPERATURE_VALUE, GAIN_VALUE, SHUTTER_VALUE, LOCK_VALUE, UNREAD_VALUE };      /* of STATUS */
enum { TIME_VALUE, ARRIVAL_VALUE, OVERWRITTEN_VALUE, READ_LOCK_VALUE, LINK_LOST_VALUE }; /* of READ */
enum { VALUES = 5 };
typedef int (*Body)(int request, double *values, unsigned short *pixels);

typedef struct { int x, y, width, height; } Region;

typedef struct {
    char serial[NAME_BYTES];
    int sensor_width, sensor_height, body_binning;
    double readout_ms;
    Body body;
    /* All from here on is reset by an open. */
    int is_open, ring_frames, mode, binning, timeout_ms, timestamp_mode, trigger, raw_gain;
    int acquiring, stream_ended, frames_left, frames_read, slot, overrun, dropped, timeouts, old_frames;
    Region region, edited; /* in the sensor's pixels */
    double exposure_ms, waiting_ms, target_c, timer_zero_s, last[VALUES];
    unsigned short *slots[2], *whole;
} Camera;

double option(const char *name);
int ask(Camera *cam, int request, double value);
int status_of(Camera *cam, double *values);
int check_handle(const Camera *cam);
int check_mode(const Camera *cam);
int check_stopped(const Camera *cam);
int is_warm(const double *status);
int streams_running(void);
double period_ms(const Camera *cam);

#pragma GCC visibility pop

#define TRY(call) do { int code_ = (call); if (code_) return code_; } while (0)

int ncCamAbort(Camera *cam);
