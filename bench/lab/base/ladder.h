/* The ladder diagram of "imsedge-lab call", on standard output. */
#pragma once

#include <imsedge/base/text.h>

/* The columns of the ladder. */
enum actor { ACTOR_CALLER, ACTOR_CALLEE, ACTOR_PCSCF, ACTOR_PCRF, ACTOR_CORE, ACTOR_COUNT };

void ladder_heading(bool has_pcrf);
/* An arrow made of `stroke`. `label` has at most 24 bytes. */
void ladder_line(enum actor from, enum actor to, struct text label, char stroke);
/* The arrow of a SIP message. */
void ladder_arrow(enum actor from, enum actor to, struct text message, bool is_protected);
