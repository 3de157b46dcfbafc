/* Defines what the linker's --wrap=NAME sends the calls of NAME to. It may call real_NAME. */
#pragma once

#define WRAP(result, name, parameters) \
    result real_##name parameters __asm__("__real_" #name); \
    result wrapped_##name parameters __asm__("__wrap_" #name); \
    result wrapped_##name parameters
