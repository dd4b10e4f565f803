/* ---- Values, and set points that are kept within soft limits ---- */

static double value(const State *s, int slot)
{
    return slot >= 0 ? s->values[slot] : CONSTANTS[-1 - slot];
}

static double within(double x, double low, double high)
{
    return fmin(fmax(x, low), high);
}

/* An output with limits only has a stand-in between them. */
static double given_setpoint(const State *s, int output)
{
    const Guard *g = &GUARDS[output];
    const double low = value(s, g->low), high = value(s, g->high);
    if (!g->zone) return value(s, g->setpoint);
    return isinf(low) ? high : isinf(high) ? low : (low + high) / 2;
}

static double clipped_to(const State *s, int output, double setpoint, double low, double high)
{
    const Guard *g = &GUARDS[output];
    setpoint = within(setpoint, low, high);
    for (int i = g->first_rise; i < g->first_rise + g->rises; i++)
        setpoint = fmin(setpoint, s->references[i] + RISE[i]);
    return setpoint;
}

static double clipped(const State *s, int output, double setpoint)
{
    return clipped_to(s, output, setpoint, value(s, GUARDS[output].low), value(s, GUARDS[output].high));
}

/* The set point, within the limits less the way that the output is about to go. Once a sample. */
static double guarded(State *s, int output, double setpoint, int input_limited)
{
    const Guard *g = &GUARDS[output];
    ${name}_guard *m = &s->guards[output];
    const double reading = value(s, g->reading);
    if (!g->limited) return setpoint;
    setpoint = clipped(s, output, setpoint);
    if (!isfinite(reading - m->smoothed)) {
        m->smoothed = reading;
        return setpoint;
    }
    const double slope = g->following * (reading - m->smoothed);
    m->smoothed += slope;
    if (input_limited && m->held_error == 0)
        m->held_error = setpoint - reading;
    else if ((setpoint - reading) * m->held_error <= 0 && slope * m->held_error <= 0)
        m->held_error = 0;
    const double way = slope * (m->held_error != 0 ? g->recovery : g->look_ahead);
    /* Let go slowly, or the controller would chase its own effect on the slope. */
    const double needed = clipped(s, output, setpoint + way) - way - setpoint, kept = g->keeping * m->shift;
    m->shift = fabs(kept) > fabs(needed) ? kept : needed;
    return setpoint + m->shift;
}
