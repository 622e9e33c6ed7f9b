/**
 * What every registration returns. The plugin already owns it, so it ends when the plugin stops;
 * call `dispose()` only to end it sooner. A second call does nothing.
 */
export interface Registration {
  dispose(): void
}
