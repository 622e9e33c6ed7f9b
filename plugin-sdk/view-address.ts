/** The view-model of one of the plugin's own views, or its id; or any plugin's view as `<plugin id>.<view id>`. */
export type ViewAddress = (new (view: never) => object) | ((view: never) => object) | string
