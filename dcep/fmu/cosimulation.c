/* FMI 2.0 for co-simulation, over dcep_step. The standard's types are spelled out, so no header of its is needed. */

#define VARIABLES (INPUTS + STATES + OUTPUTS)
#define JOINED(prefix, name) prefix##name
#define PREFIXED(prefix, name) JOINED(prefix, name)
#ifndef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX
#endif
#ifdef _WIN32
#define FMI(result, name) __declspec(dllexport) result PREFIXED(FMI2_FUNCTION_PREFIX, name)
#elif defined(__GNUC__)
#define FMI(result, name) __attribute__((visibility("default"))) result PREFIXED(FMI2_FUNCTION_PREFIX, name)
#else
#define FMI(result, name) result PREFIXED(FMI2_FUNCTION_PREFIX, name)
#endif

typedef enum { OK, WARNING, DISCARD, FAILED } Status;
enum { CO_SIMULATION = 1, LAST_SUCCESSFUL_TIME = 2, TERMINATED = 3 };
typedef void (*Logger)(void*, const char*, Status, const char*, const char*, ...);
typedef struct { Logger logger; void *allocate, *release, *step_finished, *environment; } Callbacks;

/* All that a saved state holds. It has no pointers, so that its bytes are its serial form. */
typedef struct {
  char guid[sizeof GUID];
  double time, values[VARIABLES];
  int has_begun, last_broken; /* the limit that the last step broke, plus one */
} State;

typedef struct {
  State now;
  char* name;
  Callbacks callbacks;
  double trial[VARIABLES], results[STATES + OUTPUTS], excess[LIMITS], w[SZ_W];
  casadi_int iw[SZ_IW];
  const double* arg[SZ_ARG];
  double* res[SZ_RES];
} Plant;

static Status report(const Plant* plant, Status status, const char* subject, const char* message) {
  if (plant && plant->callbacks.logger) {
    /* Formatted here, since some tools do not expand a logger's arguments. `%` and `#` mean something to those that do. */
    char text[512], *letter;
    snprintf(text, sizeof text, "At %.10g s, %s %s", plant->now.time, subject, message);
    for (letter = text; *letter; letter++) if (*letter == '%' || *letter == '#') *letter = '_';
    plant->callbacks.logger(plant->callbacks.environment, plant->name, status,
                            status == WARNING ? "logStatusWarning" : "logStatusError", text);
  }
  return status;
}

static int is_finite(double value) { return fabs(value) <= DBL_MAX; }

FMI(const char*, fmi2GetTypesPlatform)(void) { return "default"; }
FMI(const char*, fmi2GetVersion)(void) { return "2.0"; }

/* Life cycle */

static void restart(Plant* plant) {
  memset(&plant->now, 0, sizeof plant->now);
  memcpy(plant->now.guid, GUID, sizeof GUID);
  memcpy(plant->now.values, STARTS, sizeof STARTS);
}

FMI(void*, fmi2Instantiate)(const char* name, int type, const char* guid, const char* resources,
                            const Callbacks* callbacks, int visible, int logging) {
  Plant* plant = calloc(1, sizeof *plant);
  if (!name) name = "";
  if (plant && (plant->name = malloc(strlen(name) + 1))) {
    strcpy(plant->name, name);
    if (callbacks) plant->callbacks = *callbacks;
    restart(plant);
    if (type != CO_SIMULATION) report(plant, FAILED, "model exchange", "was asked for. This FMU is for co-simulation.");
    else if (!guid || strcmp(guid, GUID)) report(plant, FAILED, "the GUID", "is not this binary's. Unpack the FMU again.");
    else return plant;
    free(plant->name);
  }
  free(plant);
  return NULL;
}

FMI(void, fmi2FreeInstance)(Plant* plant) {
  if (plant) free(plant->name);
  free(plant);
}

FMI(Status, fmi2SetupExperiment)(Plant* plant, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
  plant->now.time = start;
  return OK;
}

FMI(Status, fmi2SetDebugLogging)(Plant* plant, int on, size_t count, const char* const* categories) { return OK; }
FMI(Status, fmi2EnterInitializationMode)(Plant* plant) { return OK; }
FMI(Status, fmi2ExitInitializationMode)(Plant* plant) { plant->now.has_begun = 1; return OK; }
FMI(Status, fmi2Terminate)(Plant* plant) { return OK; }
FMI(Status, fmi2Reset)(Plant* plant) { restart(plant); return OK; }

/* Variables */

static Status unknown(const Plant* plant) { return report(plant, FAILED, "a value reference", "names no variable."); }

FMI(Status, fmi2GetReal)(Plant* plant, const unsigned* references, size_t count, double* values) {
  size_t n;
  for (n = 0; n < count; n++) {
    if (references[n] >= VARIABLES) return unknown(plant);
    values[n] = plant->now.values[references[n]];
  }
  return OK;
}

FMI(Status, fmi2SetReal)(Plant* plant, const unsigned* references, size_t count, const double* values) {
  size_t n;
  for (n = 0; n < count; n++) {
    if (references[n] >= VARIABLES) return unknown(plant);
    if (references[n] >= INPUTS && plant->now.has_begun)
      return report(plant, FAILED, NAMES[references[n]], "cannot be set: only inputs can, once initialisation has ended.");
  }
  for (n = 0; n < count; n++) plant->now.values[references[n]] = values[n];
  return OK;
}

/* Every variable is a Real. */
#define NO_VARIABLES(name) \
  FMI(Status, name)(Plant* plant, const unsigned* references, size_t count, void* values) { return count ? unknown(plant) : OK; }
NO_VARIABLES(fmi2GetInteger) NO_VARIABLES(fmi2GetBoolean) NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger) NO_VARIABLES(fmi2SetBoolean) NO_VARIABLES(fmi2SetString)

/* Stepping. One that fails changes nothing. */

FMI(Status, fmi2DoStep)(Plant* plant, double time, double size, int forget_earlier) {
  const double count = floor(size / STEP + 0.5);
  double *trial = plant->trial, done;
  int n, broken = 0;
  if (!(count >= 1 && fabs(size - count * STEP) <= 1e-6 * STEP)) {
    char message[128];
    snprintf(message, sizeof message, "of %g s cannot be taken. Use %g s, or a whole multiple of it.", size, STEP);
    return report(plant, FAILED, "a step", message);
  }
  memcpy(trial, plant->now.values, sizeof plant->trial);
  /* The step's minima and maxima would swallow a NaN, and return figures that look sound. */
  for (n = 0; n < INPUTS + STATES; n++)
    if (!is_finite(trial[n])) return report(plant, FAILED, NAMES[n], "is not a finite number.");
  memset(trial + INPUTS + STATES, 0, OUTPUTS * sizeof *trial);
  for (done = 0; done < count; done++) {
    plant->arg[0] = trial, plant->arg[1] = trial + INPUTS;
    plant->res[0] = plant->results, plant->res[1] = plant->results + STATES, plant->res[2] = plant->excess;
    if (dcep_step(plant->arg, plant->res, plant->iw, plant->w, 0)) return report(plant, FAILED, "the step", "failed.");
    for (n = INPUTS; n < VARIABLES; n++) {
      const double value = plant->results[n - INPUTS];
      if (!is_finite(value)) return report(plant, FAILED, NAMES[n], "has no finite value. Check the inputs.");
      trial[n] = n < INPUTS + STATES ? value : n == VIOLATION ? fmax(trial[n], value) : trial[n] + value / count;
    }
    for (n = 0; n < LIMITS && !broken; n++) if (plant->excess[n] > TOLERANCE) broken = n + 1;
  }
  memcpy(plant->now.values, trial, sizeof plant->trial);
  if (broken && broken != plant->now.last_broken)
    report(plant, WARNING, LIMIT_NAMES[broken - 1], "is violated, so a real plant would not do as this step says.");
  plant->now.last_broken = broken;
  plant->now.time = time + size;
  return broken ? WARNING : OK;
}

FMI(Status, fmi2GetRealStatus)(Plant* plant, int kind, double* value) {
  if (kind != LAST_SUCCESSFUL_TIME) return DISCARD;
  *value = plant->now.time;
  return OK;
}

FMI(Status, fmi2GetBooleanStatus)(Plant* plant, int kind, int* value) {
  if (kind != TERMINATED) return DISCARD;
  *value = 0;
  return OK;
}

FMI(Status, fmi2GetStatus)(Plant* plant, int kind, Status* value) { return DISCARD; }
FMI(Status, fmi2GetIntegerStatus)(Plant* plant, int kind, int* value) { return DISCARD; }
FMI(Status, fmi2GetStringStatus)(Plant* plant, int kind, const char** value) { return DISCARD; }

/* Saving and restoring */

static Status copy_state(const Plant* plant, const void* from, State** to) {
  if (!*to && !(*to = malloc(sizeof **to))) return report(plant, FAILED, "memory", "ran out.");
  memcpy(*to, from, sizeof **to);
  return OK;
}

static Status foreign(const Plant* plant) { return report(plant, FAILED, "the saved state", "is not one of this FMU's."); }

FMI(Status, fmi2GetFMUstate)(Plant* plant, State** saved) { return copy_state(plant, &plant->now, saved); }

FMI(Status, fmi2SetFMUstate)(Plant* plant, const State* saved) {
  if (!saved || memcmp(saved->guid, GUID, sizeof GUID)) return foreign(plant);
  plant->now = *saved;
  return OK;
}

FMI(Status, fmi2FreeFMUstate)(Plant* plant, State** saved) {
  if (saved) free(*saved), *saved = NULL;
  return OK;
}

FMI(Status, fmi2SerializedFMUstateSize)(Plant* plant, const State* saved, size_t* size) { *size = sizeof *saved; return OK; }

FMI(Status, fmi2SerializeFMUstate)(Plant* plant, const State* saved, char* bytes, size_t size) {
  if (!saved || size < sizeof *saved) return report(plant, FAILED, "the state", "does not fit in the space given.");
  memcpy(bytes, saved, sizeof *saved);
  return OK;
}

FMI(Status, fmi2DeSerializeFMUstate)(Plant* plant, const char* bytes, size_t size, State** saved) {
  if (size != sizeof **saved || memcmp(bytes, GUID, sizeof GUID)) return foreign(plant);
  *saved = NULL;
  return copy_state(plant, bytes, saved);
}

/* What the description does not offer. Tools look these up all the same. */

static Status unsupported(const Plant* plant) { return report(plant, FAILED, "a function", "was called that this FMU does not offer."); }
FMI(Status, fmi2CancelStep)(Plant* plant) { return unsupported(plant); }
FMI(Status, fmi2SetRealInputDerivatives)(Plant* plant, const unsigned* references, size_t count, const int* orders,
                                         const double* values) { return unsupported(plant); }
FMI(Status, fmi2GetRealOutputDerivatives)(Plant* plant, const unsigned* references, size_t count, const int* orders,
                                          double* values) { return unsupported(plant); }
FMI(Status, fmi2GetDirectionalDerivative)(Plant* plant, const unsigned* unknowns, size_t unknown_count, const unsigned* knowns,
                                          size_t known_count, const double* seeds, double* changes) { return unsupported(plant); }

#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility pop
#endif
