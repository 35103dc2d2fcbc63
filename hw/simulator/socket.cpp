// The user's design behind socket.h. The build writes design.inc and ports.inc.
#include "socket.h"

#include <cstdlib>

#include "design.inc"

static VerilatedContext *context;
static Vdie *design;
static uint64_t ps_per_tick = 1, ticks_per_ps = 1;

std::vector<Port> die::create() {
    context = new VerilatedContext;
    design = new Vdie(context);
    for (int power = context->timeprecision(); power > -12; power--) ps_per_tick *= 10;
    for (int power = context->timeprecision(); power < -12; power++) ticks_per_ps *= 10;
    return {
#include "ports.inc"
    };
}

void die::evaluate(uint64_t now_ps) {
    Verilated::threadContextp(context);
    const uint64_t end = now_ps / ps_per_tick * ticks_per_ps;
    while (design->eventsPending() && design->nextTimeSlot() < end) {
        context->time(design->nextTimeSlot());
        design->eval();
    }
    context->time(end);
    design->eval();
    if (context->gotFinish()) {
        finish();
        std::exit(0);
    }
}

uint64_t die::next_event_ps() {
    if (!design->eventsPending()) return NEVER;
    return (design->nextTimeSlot() + ticks_per_ps - 1) / ticks_per_ps * ps_per_tick;
}

void die::finish() { design->final(); }
