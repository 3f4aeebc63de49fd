/* The fake's own controls, and finding, opening and closing a camera. */
#include "fake.h"

#include <dlfcn.h>
#include <link.h>
#include <locale.h>
#include <stddef.h>

enum { MAX_OPTIONS = 64, AUTO_UNIT = 0x6fffffff, USE_MAC = 0x20000000, VIRTUAL = 0x7fff0000 };

typedef struct { int size, held; Camera *cameras[MAX_CAMERAS]; } List;

static Camera cameras[MAX_CAMERAS];
static struct { char name[NAME_BYTES]; double value; } options[MAX_OPTIONS];
static int camera_count, option_count, open_lists, scans, loaded_late;
static char chosen_mac[NAME_BYTES];

static int is_cpp_or_numpy(struct dl_phdr_info *object, size_t size, void *unused) {
    return strstr(object->dlpi_name, "libstdc++") || strstr(object->dlpi_name, "_multiarray_umath");
}

__attribute__((constructor)) static void note_load_order(void) {
    loaded_late = dl_iterate_phdr(is_cpp_or_numpy, NULL);
}

/* Forgets all cameras and counts. */
void fakeNuvuReset(void) { camera_count = option_count = open_lists = scans = 0; }

void fakeNuvuSwitch(const char *name, double value) {
    int k = 0;
    while (k < option_count && strcmp(options[k].name, name)) k++;
    if (k == MAX_OPTIONS) abort();
    snprintf(options[k].name, NAME_BYTES, "%s", name);
    options[k].value = value;
    option_count += k == option_count;
}

/* The body gives frames of the whole sensor, of this size at this binning. */
void fakeNuvuPlug(const char *serial, int width, int height, int binning, double readout_ms, Body body) {
    if (camera_count == MAX_CAMERAS) abort();
    Camera *cam = &cameras[camera_count++];
    *cam = (Camera){.sensor_width = width * binning, .sensor_height = height * binning, .body_binning = binning,
                    .readout_ms = readout_ms, .body = body};
    snprintf(cam->serial, NAME_BYTES, "%s", serial);
}

/* Cameras and lists that are open. */
int fakeNuvuHandles(void) {
    int handles = open_lists;
    for (int k = 0; k < camera_count; k++) handles += cameras[k].is_open;
    return handles;
}

double option(const char *name) {
    for (int k = 0; k < option_count; k++)
        if (!strcmp(options[k].name, name)) return options[k].value;
    return 0;
}

static int is_garbled(void) {
    return (loaded_late && option("load_order_matters")) || strcmp(localeconv()->decimal_point, ".");
}

/* The real library's plugins need its symbols to be global. */
static int is_global(void) {
    void *program = dlopen(NULL, RTLD_LAZY);
    int found = dlsym(program, "ncCamOpen") != NULL;
    dlclose(program);
    return found;
}

int ask(Camera *cam, int request, double value) {
    double values[VALUES] = {value};
    return cam->body(request, values, NULL);
}

int status_of(Camera *cam, double *values) { return cam->body(STATUS, values, NULL); }

int check_handle(const Camera *cam) {
    for (int k = 0; k < camera_count; k++)
        if (cam == &cameras[k] && cam->is_open) return is_garbled() ? COM_CSUM_SENT : 0;
    return CAM_STRUCT_PTR;
}

int check_mode(const Camera *cam) {
    TRY(check_handle(cam));
    return cam->mode ? 0 : CAM_NO_READOUT_MODE;
}

int check_stopped(const Camera *cam) {
    TRY(check_mode(cam));
    return cam->acquiring ? CAM_NONSTOP : 0;
}

int streams_running(void) {
    int running = 0;
    for (int k = 0; k < camera_count; k++) running += cameras[k].acquiring;
    return running;
}

static int open_camera(Camera *cam, int ring_frames, Camera **out) {
    if (cam->is_open || !is_global()) return CAMERA_FOUND;
    if (is_garbled()) return COM_CSUM_SENT;
    if (ring_frames == 0 || (ring_frames < 0 && option("no_default_ring"))) return CAM_PARAM_OUT;
    if (ask(cam, CONNECT, 0)) return CAMERA_FOUND;
    memset(&cam->is_open, 0, sizeof *cam - offsetof(Camera, is_open));
    cam->is_open = 1;
    cam->ring_frames = ring_frames < 0 ? 4 : ring_frames;
    cam->timeout_ms = option("default_timeout_ms");
    ask(cam, TARGET, cam->target_c = -60);
    if (option("opens_shutter")) ask(cam, SHUTTER, 1);
    *out = cam;
    return 0;
}

static void unique_id(const Camera *cam, char *id) {
    snprintf(id, NAME_BYTES, option("unique_id_is_mac") ? "00:11:1c:00:00:%02x" : "unit-%d", (int)(cam - cameras));
}

int ncCamSetOpenMacAdress(char *mac) {
    snprintf(chosen_mac, NAME_BYTES, "%s", mac);
    return 0;
}

int ncCamOpen(int unit, int channel, int ring_frames, Camera **out) {
    for (int k = 0; k < camera_count; k++) {
        char id[NAME_BYTES];
        unique_id(&cameras[k], id);
        int by_mac = (unit == USE_MAC || channel == USE_MAC) && option("unique_id_is_mac") && !strcmp(id, chosen_mac);
        if (by_mac || unit == VIRTUAL + k || (unit == AUTO_UNIT && channel != USE_MAC && !cameras[k].is_open))
            return open_camera(&cameras[k], ring_frames, out);
    }
    return CAMERA_FOUND;
}

int ncCamClose(Camera *cam) {
    if (check_handle(cam) == CAM_STRUCT_PTR) return CAM_STRUCT_PTR;
    if (option("close_makes_safe")) ask(cam, SHUTTER, 0), ask(cam, GAIN, 1);
    ask(cam, DISCONNECT, 0);
    free(cam->slots[0]), free(cam->slots[1]), free(cam->whole);
    cam->is_open = cam->acquiring = 0;
    return 0;
}

int ncControllerListOpen(List **out) {
    List *list = calloc(1, sizeof *list);
    if (!list) return MEM_ALLOC;
    int first = option("list_order_changes") ? ++scans : 0;
    for (int k = 0; k < camera_count && is_global(); k++) {
        Camera *cam = &cameras[(first + k) % camera_count];
        cam->stream_ended |= cam->acquiring && option("scan_disturbs");
        if (cam->is_open) list->held++;
        else if (!ask(cam, PRESENT, 0)) list->cameras[list->size++] = cam;
    }
    open_lists++;
    *out = list;
    return 0;
}

int ncControllerListFree(List *list) {
    open_lists--;
    free(list);
    return 0;
}

static int check_index(const List *list, int index) { return index >= 0 && index < list->size ? 0 : CAM_PARAM_OUT; }

/* With no buffer, the result is the size needed. */
static int give_text(const char *text, char *buffer, int size) {
    if (!buffer) return strlen(text) + 1;
    snprintf(buffer, size, "%s", text);
    return 0;
}

int ncControllerListGetSize(List *list, int *size) { return *size = list->size, 0; }
int ncControllerListGetFreePortCount(List *list, int *count) { return *count = list->held, 0; }

int ncControllerListGetFreePortReason(List *list, int index, int *reason) {
    return *reason = 1, index >= 0 && index < list->held ? 0 : CAM_PARAM_OUT;
}

int ncControllerListGetSerial(List *list, int index, char *buffer, int size) {
    TRY(check_index(list, index));
    return give_text(is_garbled() ? "0.0.0" : list->cameras[index]->serial, buffer, size);
}

int ncControllerListGetModel(List *list, int index, char *buffer, int size) {
    TRY(check_index(list, index));
    return give_text(is_garbled() ? "HNu VOID" : "HNu fake", buffer, size);
}

int ncControllerListGetUniqueID(List *list, int index, char *buffer, int size) {
    char id[NAME_BYTES];
    TRY(check_index(list, index));
    unique_id(list->cameras[index], id);
    return give_text(id, buffer, size);
}

int ncControllerListGetPortInterface(List *list, int index, char *buffer, int size) {
    TRY(check_index(list, index));
    return give_text("virtual", buffer, size);
}

int ncControllerListGetPortUnit(List *list, int index, int *unit) {
    TRY(check_index(list, index));
    return *unit = VIRTUAL + (list->cameras[index] - cameras), 0;
}

int ncControllerListGetPortChannel(List *list, int index, int *channel) {
    return *channel = 0, check_index(list, index);
}

int ncCamOpenFromList(List *list, int index, int ring_frames, Camera **out) {
    TRY(check_index(list, index));
    return open_camera(list->cameras[index], ring_frames, out);
}

int ncCamGetSerialNumber(Camera *cam, char *buffer) {
    TRY(check_handle(cam));
    return give_text(cam->serial, buffer, NAME_BYTES);
}

int ncCamGetVersion(Camera *cam, int which, char *buffer, int size) {
    TRY(check_handle(cam));
    return give_text("fake", buffer, size);
}
