/* Two coupled lags as an FMI 2 or 3 co-simulation model, which refuses any call out of order.

   y1' = (gain*u1 + 0.3*u2 - y1) / 4        y2' = (u2 + 0.2*u1 - y2) / 6        from y = 0

   Value references: u1 0, u2 1, y1 2, y2 3, gain 4, fails_at 5, crashes_at 6. In FMI 3, the arrays u 7 and y 8.
   manner 10 is one of the enum below. For tests to read: instances 11 since loading, time 12, tolerance 13. */
#include <math.h>
#include <stdlib.h>
#if VERSION == 2
#include "fmi2Functions.h"
#else
#include "fmi3Functions.h"
#endif

enum { OK, WARNING, DISCARD, ERROR };
enum { EXACT, EULER, WARNS, STOPS_SHORT, ENDS, FAILS_TWICE };
enum { INSTANTIATED, INITIALISING, STEPPING };

typedef struct {
    double v[14], time, step;
    int state;
    void *environment, *log;
} Model;

static int instances;

static int say(Model *m, int status, const char *what) {
#if VERSION == 2
    ((fmi2CallbackLogger)m->log)(m->environment, "pair", status, "log", "%s", what);
#else
    ((fmi3LogMessageCallback)m->log)(m->environment, status, "log", what);
#endif
    return status;
}

static int refuse(Model *m, const char *why) { return say(m, ERROR, why); }

static Model *create(void *environment, void *log) {
    Model *m = malloc(sizeof *m);
    *m = (Model){{1, 0, 0, 0, 2, INFINITY, INFINITY}, 0, 0, INSTANTIATED, environment, log};
    m->v[11] = ++instances;
    return m;
}

static int set_up(Model *m, double tolerance, double start, int stops) {
    m->v[13] = tolerance, m->v[12] = m->time = start;
    return stops ? ERROR : OK;
}

static int enter(Model *m, int state) {
    return ++m->state == state ? OK : refuse(m, "out of order");
}

static int set(Model *m, unsigned reference, const double *values, size_t count) {
    if (reference == 7 && count == 2) m->v[0] = values[0], m->v[1] = values[1];
    else if (reference < 2 || (reference > 3 && reference < 11 && m->state != STEPPING)) m->v[reference] = *values;
    else return refuse(m, "not settable now");
    return OK;
}

static int get(Model *m, unsigned reference, double *values, size_t count) {
    if (m->state == INSTANTIATED || count != (reference == 8 ? 2 : 1)) return refuse(m, "not readable now");
    if (reference == 8) values[0] = m->v[2], values[1] = m->v[3];
    else *values = m->v[reference];
    return OK;
}

static int advance(Model *m, double time, double step) {
    double *v = m->v;
    if (m->state != STEPPING || fabs(time - m->time) > 1e-9) return refuse(m, "not the present time");
    if (m->step && step != m->step) return refuse(m, "the step has changed");
    if (time >= v[5]) return refuse(m, "the boiler ran dry");
    if (time >= v[6]) abort();
    if (v[10] == WARNS) say(m, WARNING, "the valve chatters");
    if (v[10] == FAILS_TWICE) return refuse(m, "a root is negative"), refuse(m, "the solver gave up");
    if (v[10] == STOPS_SHORT || v[10] == ENDS) return DISCARD;
    v[2] += (v[4] * v[0] + 0.3 * v[1] - v[2]) * (v[10] == EULER ? step / 4 : 1 - exp(-step / 4));
    v[3] += (v[1] + 0.2 * v[0] - v[3]) * (1 - exp(-step / 6));
    v[12] = m->time += step, m->step = step;
    return OK;
}

#if VERSION == 2
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *calls, fmi2Boolean visible, fmi2Boolean logs) {
    return create(calls->componentEnvironment, calls->logger);
}
fmi2Status fmi2SetupExperiment(fmi2Component m, fmi2Boolean a, fmi2Real b, fmi2Real start, fmi2Boolean stops,
                               fmi2Real stop) { return set_up(m, a ? b : 0, start, stops); }
fmi2Status fmi2GetBooleanStatus(fmi2Component m, const fmi2StatusKind kind, fmi2Boolean *value) {
    *value = kind == fmi2Terminated && ((Model *)m)->v[10] == ENDS;
    return OK;
}
fmi2Status fmi2EnterInitializationMode(fmi2Component m) { return enter(m, INITIALISING); }
fmi2Status fmi2ExitInitializationMode(fmi2Component m) { return enter(m, STEPPING); }
fmi2Status fmi2SetReal(fmi2Component m, const fmi2ValueReference r[], size_t n, const fmi2Real v[]) {
    return set(m, *r, v, n);
}
fmi2Status fmi2GetReal(fmi2Component m, const fmi2ValueReference r[], size_t n, fmi2Real v[]) {
    return get(m, *r, v, n);
}
fmi2Status fmi2DoStep(fmi2Component m, fmi2Real time, fmi2Real step, fmi2Boolean a) {
    return advance(m, time, step);
}
fmi2Status fmi2Terminate(fmi2Component m) { return OK; }
void fmi2FreeInstance(fmi2Component m) { free(m); }
#else
fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean a,
        fmi3Boolean b, fmi3Boolean c, fmi3Boolean d, const fmi3ValueReference e[], size_t f,
        fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback g) {
    return create(environment, log);
}
fmi3Status fmi3EnterInitializationMode(fmi3Instance m, fmi3Boolean a, fmi3Float64 b, fmi3Float64 start,
                                       fmi3Boolean stops, fmi3Float64 stop) {
    return set_up(m, a ? b : 0, start, stops) || enter(m, INITIALISING) ? ERROR : OK;
}
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { return enter(m, STEPPING); }
fmi3Status fmi3SetFloat64(fmi3Instance m, const fmi3ValueReference r[], size_t n, const fmi3Float64 v[],
                          size_t count) { return set(m, *r, v, count); }
fmi3Status fmi3GetFloat64(fmi3Instance m, const fmi3ValueReference r[], size_t n, fmi3Float64 v[],
                          size_t count) { return get(m, *r, v, count); }
/* Where FMI 2 gives an error, this asks to end the simulation. */
fmi3Status fmi3DoStep(fmi3Instance m, fmi3Float64 time, fmi3Float64 step, fmi3Boolean a, fmi3Boolean *event,
                      fmi3Boolean *ends, fmi3Boolean *early, fmi3Float64 *reached) {
    int status = advance(m, time, step);
    double *v = ((Model *)m)->v;
    *event = false, *early = v[10] == STOPS_SHORT, *ends = time >= v[5] || v[10] == ENDS;
    *reached = ((Model *)m)->time;
    return *ends || *early ? OK : status;
}
fmi3Status fmi3Terminate(fmi3Instance m) { return OK; }
void fmi3FreeInstance(fmi3Instance m) { free(m); }
#endif
