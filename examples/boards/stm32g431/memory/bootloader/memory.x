/* All before STATE in src/flash.rs. */
MEMORY {
  FLASH : ORIGIN = 0x08000000, LENGTH = 12K
  RAM : ORIGIN = 0x20000000, LENGTH = 32K
}
