import './ui.css'

export { GraphView } from './graph-view.tsx'
export { HistoryView, InstalledView } from './installed-view.tsx'
export { PluginView, SettingsView } from './plugin-view.tsx'
export { UploadView } from './upload-view.tsx'
