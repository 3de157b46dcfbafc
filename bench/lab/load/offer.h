/* The open loop: attempts arrive at a rate, whatever becomes of those before them. */
#pragma once

#include "lab/load/noise.h"

struct offer {
    struct lab *lab;
    struct chance arrivals;
    struct chance phones;
    double rate;
    double next;          /* the planned time of the next arrival, in nanoseconds after `origin` */
    uint64_t origin;      /* nanoseconds */
    uint64_t end;         /* of the time that has been offered for */
    uint32_t next_vacant; /* where to look for a phone that is not registered */
    struct latency lag;   /* from an attempt's planned time to its sending */
    struct noise noise;
};

/* Clears the lab's tallies. From now on a failed attempt is counted there, and is no fault. */
void offer_start(struct offer *offer, struct lab *lab, double rate);
/* Offers for so much longer. False once a signal has asked us to stop. */
bool offer_for(struct offer *offer, uint32_t seconds);
/* Until every attempt has ended. */
bool offer_finish(struct offer *offer);
