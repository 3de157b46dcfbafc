#include "config/sections.h"

const struct key overload_keys[] = {
    {0},
};

void overload_defaults(struct overload_policy *overload)
{
    *overload = (struct overload_policy){0};
}
