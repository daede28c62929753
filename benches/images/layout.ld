/* No vector table and no start-up code: an image is the stack, a blank driver and a main loop. */
ENTRY(main)
SECTIONS {
    .text 0 : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
    .data 0x20000000 : { *(.data .data.*) }
    .bss : { *(.bss .bss.*) }
    .node (NOLOAD) : { KEEP(*(.node)) }
    /DISCARD/ : { *(.ARM.exidx .ARM.exidx.*) }
}
