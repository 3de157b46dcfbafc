/* "imsedge-lab call": two phones register, one calls the other, and both leave. */
#pragma once

#include "lab/base/lab.h"

/* Returns the exit status. */
int lab_call(struct lab *lab);
